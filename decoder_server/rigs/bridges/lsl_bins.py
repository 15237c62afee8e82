"""An LSL stream of counts or rates: one sample is one bin."""

from dataclasses import dataclass, field
from time import monotonic
from typing import Any

import numpy as np

from decoder_server.errors import UserError
from decoder_server.rigs.bridges.log import POLL_S, Log
from decoder_server.rigs.bridges.lsl_in import MAX_STAMP_S, labels
from decoder_server.rigs.bridges.server import Uplink
from decoder_server.rigs.bridges.stamps import DRIFT, Sequencer
from decoder_server.rigs.bridges.timing import Backlog


@dataclass
class BinReader:
    pylsl: Any
    bin_s: float | None  # by default, from the stream's nominal rate
    rates: bool  # whether values are spikes a second
    uplink: Uplink
    log: Log
    # Kept across connections, so that an outage is a gap. Each host has a clock of its own.
    _sequencers: dict[tuple[str, float], Sequencer] = field(default_factory=dict)

    def open(self, info: Any) -> str:
        bin_s = bin_width_s(self.pylsl, info, self.bin_s)
        self._sequencer = self._sequencers.setdefault((info.hostname(), bin_s), Sequencer(bin_s))
        self._names = labels(info)
        self._backlog: Backlog | None = None
        what = f"{info.channel_count()} channels of {info.name()!r}"
        doubt = "" if info.nominal_srate() else " If each sample is one spike, give --spikes."
        return f"Reading {what} at {1 / bin_s:g} Hz.{doubt}"

    def relay(self, inlet: Any) -> bool:
        self._backlog = self._backlog or Backlog(monotonic())
        values, stamp_s = inlet.pull_sample(POLL_S)
        late = self._backlog.holds(values is not None, self._sequencer.bin_s, monotonic())
        if values is None:
            return False
        if not abs(stamp_s) < MAX_STAMP_S:
            self.log.trouble("malformed", f"Skipped a sample with the timestamp {stamp_s}.")
            return True
        missing, bin_s = self._sequencer.step(stamp_s), self._sequencer.bin_s
        counts = np.array(values) * bin_s if self.rates else np.array(values)
        self.uplink.send(self._sequencer.seq, counts, bin_s, stamp_s, self._names, late)
        if missing:
            self.log.trouble("missing_bins", "The timestamps show a dropout.", missing)
        return True


def bin_width_s(pylsl: Any, stream: Any, given_s: float | None) -> float:
    rate_hz, what = stream.nominal_srate(), f"The LSL stream {stream.name()!r}"
    if stream.channel_format() == pylsl.cf_string:
        raise UserError(f"{what} holds text. Name a stream of counts or rates.")
    if given_s is None:
        if not rate_hz:
            raise UserError(
                f"{what} has no nominal rate. Give its bin width with --bin-ms, or --spikes if "
                f"each sample is one spike."
            )
        if not 0.1 <= rate_hz <= 10_000:
            raise UserError(
                f"{what} runs at {rate_hz:g} Hz. Give --voltage, or name a stream of binned counts."
            )
        return float(1 / rate_hz)
    if rate_hz and abs(rate_hz * given_s - 1) > DRIFT:
        raise UserError(
            f"{what} has a sample every {1000 / rate_hz:g} ms, and each is one bin. "
            f"Leave out --bin-ms, or bin at the source."
        )
    return given_s
