"""An LSL stream with a sample for each spike, which names its channel."""

import re
from dataclasses import dataclass, field
from time import monotonic
from typing import Any

from decoder_client.wire import MAX_CHANNELS
from decoder_server.errors import UserError
from decoder_server.rigs.bridges.log import POLL_S, Log
from decoder_server.rigs.bridges.lsl_in import MAX_STAMP_S, Reader, labels
from decoder_server.rigs.bridges.server import Uplink
from decoder_server.rigs.bridges.spike_stamps import StampBinner
from decoder_server.rigs.bridges.timing import Backlog

_CHANNEL_LABEL = re.compile(r"(ch|chan|channel|elec|electrode)s?[ _-]?(id|index|number)?", re.I)
_SPIKE_TYPE = re.compile(r"spike[ _-]?(event|time)s?", re.I)


def holds_spikes(info: Any) -> bool:
    """Whether a stream says that it does. A type of just "Spikes" is also used for counts."""
    said = _SPIKE_TYPE.fullmatch(info.type()) or _channel_column(info) is not None
    return bool(said) and not info.nominal_srate()


def _channel_column(info: Any) -> int | None:
    columns = [i for i, label in enumerate(labels(info) or []) if _CHANNEL_LABEL.fullmatch(label)]
    return columns[0] if len(columns) == 1 else None


@dataclass
class SpikeReader:
    pylsl: Any
    bin_s: float
    channels: int | None  # by default, up to the highest that fires in the first `learn_s`
    learn_s: float
    uplink: Uplink
    log: Log
    _binner: StampBinner | None = field(default=None, init=False)
    _highest: int = field(default=0, init=False)
    _first_s: float | None = field(default=None, init=False)

    def open(self, info: Any) -> str:
        if info.channel_format() == self.pylsl.cf_string:
            raise UserError(
                f"The LSL stream {info.name()!r} holds text. A spike needs its channel's number."
            )
        self._column, self._first_s = _channel_column(info) or 0, None
        self._backlog: Backlog | None = None
        if self._binner:
            self._binner.interrupt()
        elif self.channels:
            self._binner = StampBinner(self.channels, self.bin_s, self.log)
        return (
            f"Reading {info.name()!r} as one spike a sample, with its channel in column "
            f"{self._column}, into bins of {self.bin_s * 1000:g} ms."
        )

    def relay(self, inlet: Any) -> bool:
        self._backlog = self._backlog or Backlog(monotonic())
        sample, stamp_s = inlet.pull_sample(POLL_S)
        bins = []
        if sample is None:
            pass
        elif not _is_spike(channel := sample[self._column], stamp_s):
            why = f"Skipped a spike of channel {channel}, with the timestamp {stamp_s}."
            self.log.trouble("malformed", why)
        elif self._binner:
            bins = self._binner.add(int(channel), stamp_s)
        else:
            self._learn(int(channel), stamp_s)
        late = self._backlog.holds(len(bins), self.bin_s, monotonic())
        for bin in bins:
            self.uplink.forward(bin._replace(late=late))
        return sample is not None

    def _learn(self, channel: int, stamp_s: float) -> None:
        self._highest = max(self._highest, channel)
        self._first_s = stamp_s if self._first_s is None else min(self._first_s, stamp_s)
        if stamp_s >= self._first_s + self.learn_s:
            self._binner = StampBinner(self._highest + 1, self.bin_s, self.log)
            self.log.say(
                f"Took channels 0 to {self._highest}, the highest that fired. For the same "
                f"channels every time, give --channels {self._highest + 1}, or more."
            )


def _is_spike(channel: float, stamp_s: float) -> bool:
    return 0 <= channel < MAX_CHANNELS and channel % 1 == 0 and abs(stamp_s) < MAX_STAMP_S


@dataclass
class BinsOrSpikes:
    """Whichever the stream says that it holds."""

    bins: Reader
    spikes: Reader

    def open(self, info: Any) -> str:
        self._chosen = self.spikes if holds_spikes(info) else self.bins
        return self._chosen.open(info)

    def relay(self, inlet: Any) -> bool:
        return self._chosen.relay(inlet)
