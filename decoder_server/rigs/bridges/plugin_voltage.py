"""The continuous data of the ZMQ Interface plugin: a message a channel a buffer, in microvolts."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from decoder_client.wire import MAX_CHANNELS, Bin
from decoder_server.rigs.bridges.log import Log
from decoder_server.rigs.bridges.plugin import MALFORMED, read_buffer, read_header, skip
from decoder_server.rigs.bridges.voltage import LiveFeatures
from decoder_server.rigs.voltage.options import Signal
from decoder_server.rigs.voltage.request import Request

SAMPLE = np.dtype("<f4")


@dataclass
class _Buffer:
    start: int
    samples: int
    rate_hz: float
    rows: dict[int, bytes] = field(default_factory=dict)  # by channel number
    used: bool = False


class PluginVoltage:
    """No message lists the channels, so they are those that two buffers in a row have."""

    topic = b"DATA"

    def __init__(self, request: Request, log: Log) -> None:
        self.buffers = self.spikes = 0
        self._features, self._log = LiveFeatures(request, log), log
        self._channels: list[int] = []
        self._open: _Buffer | None = None
        self._before: _Buffer | None = None  # kept only until the channels are known
        self._origin: int | None = None  # the sample with which bin 0 begins
        self._features.prepare(SAMPLE)

    def handle(self, header: bytes, payload: bytes) -> list[Bin]:
        """The bins that a message completes."""
        try:
            message = read_header(header)
            if message["type"] != "data":
                return []
            content, buffer = message["content"], self._open
            if not buffer or content["sample_num"] != buffer.start:
                buffer = _Buffer(*read_buffer(content)[1:])
            channel = _channel(content, buffer, payload)
        except MALFORMED as error:
            skip(error, self._log)
            return []
        if not buffer.samples:
            return []
        bins = [] if buffer is self._open else self._turn_to(buffer)
        buffer.rows[channel] = payload
        if len(buffer.rows) >= len(self._channels) > 0:
            bins += self._use(buffer)
        return bins

    def flush(self) -> list[Bin]:
        return []

    def describe(self, address: str) -> str:
        if self._features.learning:
            return "Learning the thresholds."
        return f"Making features of {len(self._channels)} channels from {address}."

    def _turn_to(self, fresh: _Buffer) -> list[Bin]:
        ended, self._open, bins = self._open, fresh, []
        self.buffers += 1
        if ended and not self._channels:
            before, self._before = self._before, ended
            if before and before.rows.keys() == ended.rows.keys():
                self._channels, self._before = sorted(ended.rows), None
                bins = self._use(before) + self._use(ended)
        elif ended and not ended.used:
            why = (
                f"Skipped a buffer with only some of the {len(self._channels)} channels. Messages "
                f"were lost; or if you changed the plugin's channels, restart the bridge."
            )
            self._log.trouble("incomplete_buffers", why)
        elif ended and len(ended.rows) > len(self._channels):
            why = "Skipped channels that the plugin did not send at first. Restart the bridge."
            self._log.trouble("unknown_channels", why)
        if ended and fresh.start < ended.start:
            self._log.counts["restarts"] += 1
            self._log.say("Acquisition has restarted.")
            self._origin = self._before = None
        return bins

    def _use(self, buffer: _Buffer) -> list[Bin]:
        if buffer.used or not buffer.rows.keys() >= set(self._channels):
            return []
        buffer.used = True
        if self._origin is None:
            self._origin = buffer.start
            names = [f"CH{channel + 1}" for channel in self._channels]
            self._features.open(Signal(buffer.rate_hz, np.ones(len(names)), names), SAMPLE)
        rows = np.frombuffer(b"".join(map(buffer.rows.__getitem__, self._channels)), SAMPLE)
        samples = rows.reshape(len(self._channels), -1).T
        start = buffer.start
        return self._features.feed(start - self._origin, samples, start / buffer.rate_hz)


def _channel(content: dict[str, Any], buffer: _Buffer, payload: bytes) -> int:
    if len(payload) != buffer.samples * SAMPLE.itemsize:
        raise ValueError(f"{len(payload)} bytes are not {buffer.samples} samples")
    if type(channel := content["channel_num"]) is not int or not 0 <= channel < MAX_CHANNELS:
        raise ValueError(f"{channel!r:.40} is not a channel's number")
    return channel
