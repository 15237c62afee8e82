"""Read the messages of Open Ephys's ZMQ Interface plugin, 0.3.0 and later, and give bins."""

from pathlib import Path
from typing import Any

from pydantic_core import from_json

from decoder_client.wire import MAX_TEXT, Bin
from decoder_server.rigs.bridges.electrodes import read_electrodes, write_electrodes
from decoder_server.rigs.bridges.log import Log
from decoder_server.rigs.bridges.spikes import SpikeBinner

MAX_BUFFER_S = 10.0
_OLD = (
    "Skipped a message in the format of a ZMQ Interface plugin older than 0.3.0. "
    "Update it in the GUI's Plugin Installer."
)
MALFORMED = (ValueError, TypeError, KeyError)


class PluginReader:
    """With no `electrodes` file, it first listens for `learn_s` of data and writes one."""

    topic = b""

    def __init__(
        self, electrodes: Path, learn_s: float, bin_s: float, wait_s: float | None, log: Log
    ) -> None:
        self.names: list[str] = []
        self.buffers = self.spikes = 0
        self._path, self._learn_s, self._log = electrodes, learn_s, log
        self._binner = SpikeBinner(bin_s, wait_s, log)
        self._index: dict[str, int] = {}
        self._heard: set[str] = set()
        self._number = 0  # of the newest message; the plugin counts from 1
        self._whole = True  # whether every message since the newest buffer has come
        self._stream: str | None = None
        self._start: int | None = None  # of the newest buffer
        self._use(read_electrodes(electrodes) or [])

    def handle(self, header: bytes, payload: bytes = b"") -> list[Bin]:
        """The bins that a message completes. Its header says all that is needed."""
        try:
            message = read_header(header)
            number, kind = _whole_number(message["message_num"]), message["type"]
            if in_turn := number == self._number + 1:
                self._number = number
            if kind == "spike":
                spike = _spike(message["spike"])
            elif kind == "data":
                if in_turn and message["content"]["sample_num"] == self._start:
                    return []  # another channel of the same buffer
                buffer = read_buffer(message["content"])
        except MALFORMED as error:
            skip(error, self._log)
            return []
        # Only now, so that a malformed message cannot pass for a restart.
        bins = [] if in_turn else self._jump(number)
        if kind == "spike":
            self._on_spike(*spike)
        return bins + self._on_buffer(*buffer) if kind == "data" else bins

    def flush(self) -> list[Bin]:
        return self._binner.flush()

    def describe(self, address: str) -> str:
        if not self.spikes:
            return "Waiting for spikes. Put a Spike Detector before the ZMQ Interface."
        if not self.names:
            return "Listening for the electrodes' names."
        return f"Binning {len(self.names)} electrodes from {address}."

    def _jump(self, number: int) -> list[Bin]:
        before, self._number, self._whole = self._number, number, number <= 1
        if before and number <= before:
            last = self.flush()
            self._restarted()
            self._binner.restart()
            return last
        if before:
            why = "Messages of the plugin were lost. Select fewer continuous channels in it."
            self._log.trouble("lost_messages", why, number - before - 1)
        return []

    def _restarted(self) -> None:
        self._log.counts["restarts"] += 1
        self._log.say("Acquisition has restarted.")
        self._stream = self._start = None

    def _on_spike(self, stream: str, name: str, sample: int) -> None:
        self.spikes += 1
        if self._stream not in (None, stream):
            why = f"Skipped a spike of {stream!r:.80}: the clock is {self._stream!r:.80}."
            self._log.trouble("stray_spikes", why)
        elif (channel := self._index.get(name)) is not None:
            self._binner.add(sample, channel)
        elif self.names:
            why = f"Skipped a spike of {name!r}, which is not in {self._path}."
            self._log.trouble("unknown_electrode_spikes", why)
        else:
            self._heard.add(name)

    def _on_buffer(self, stream: str, start: int, samples: int, rate_hz: float) -> list[Bin]:
        if self._stream not in (None, stream) or start == self._start or not samples:
            return []
        if self._start is not None and start < self._start:  # 0.3.0 shows it in no other way
            self._restarted()
        whole, self._whole = self._whole, True
        self._stream, self._start = stream, start
        self.buffers += 1
        if self.names:
            return self._binner.advance(start, samples, rate_hz, whole)
        self._learn_s -= samples / rate_hz
        if self._learn_s <= 0 and self._heard:
            self._use(write_electrodes(self._path, self._heard))
            self._log.say(
                f"Wrote {len(self.names)} electrodes to {self._path}. Keep the file: it fixes the "
                f"order of channels. Add any that did not fire, before you calibrate."
            )
        return []

    def _use(self, names: list[str]) -> None:
        self.names = self._binner.names = names
        self._index = {name: channel for channel, name in enumerate(names)}


class _OldFormatError(ValueError):
    pass


def read_header(header: bytes) -> Any:
    message = from_json(header)  # in under half the time of the json module
    if "message_no" in message:
        raise _OldFormatError
    return message


def skip(error: Exception, log: Log) -> None:
    """Count a message that raised one of MALFORMED."""
    if isinstance(error, _OldFormatError):
        log.trouble("old_format", _OLD)
    else:
        why = f"it has no {error}" if isinstance(error, KeyError) else str(error)
        log.trouble("malformed", f"Skipped a message of the plugin: {why:.100}.")


def _spike(spike: dict[str, Any]) -> tuple[str, str, int]:
    name = str.strip(spike["electrode"])  # as the lines of the file are
    if not (0 < len(name) <= MAX_TEXT and name.isprintable()):
        raise ValueError("electrode is not a name")
    return spike["stream"], name, _whole_number(spike["sample_num"])


def read_buffer(content: dict[str, Any]) -> tuple[str, int, int, float]:
    start, samples = _whole_number(content["sample_num"]), _whole_number(content["num_samples"])
    if not 1 <= (rate_hz := content["sample_rate"]) <= 1e7 or samples > MAX_BUFFER_S * rate_hz:
        raise ValueError(f"{samples} samples at {rate_hz} Hz are not a buffer")
    return content["stream"], start, samples, rate_hz


def _whole_number(value: Any) -> int:
    if type(value) is not int or not 0 <= value < 2**48:
        raise ValueError(f"{value!r:.40} is not a count of samples or messages")
    return value
