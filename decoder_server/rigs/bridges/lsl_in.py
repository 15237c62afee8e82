"""Counts or rates from an LSL stream: one sample is one bin."""

from contextlib import suppress
from dataclasses import dataclass
from threading import Event
from time import monotonic, sleep
from typing import Any

import numpy as np

from decoder_client.wire import MAX_TEXT
from decoder_server.errors import UserError
from decoder_server.rigs.bridges.log import POLL_S, QUIET_S, Log
from decoder_server.rigs.bridges.server import Uplink
from decoder_server.rigs.bridges.stamps import DRIFT, Sequencer

SEARCH_S = 0.2  # long enough for a second stream of the same name to answer too
OPEN_S = 3.0
BUFFER_S = 10
MAX_STAMP_S = 1e12


@dataclass
class LslIn:
    pylsl: Any
    name: str
    bin_s: float | None  # by default, from the stream's nominal rate
    rates: bool  # whether values are spikes a second
    uplink: Uplink
    log: Log
    stop: Event

    def run(self) -> None:
        # Kept across connections, so that an outage is a gap. Each host has a clock of its own.
        sequencers: dict[tuple[str, float], Sequencer] = {}
        while not self.stop.is_set():
            resolver = self.pylsl.ContinuousResolver()  # an old one remembers streams that are gone
            if found := self._find(resolver):
                bin_s = bin_width_s(self.pylsl, found, self.bin_s)
                sequencer = sequencers.setdefault((found.hostname(), bin_s), Sequencer(bin_s))
                with suppress(self.pylsl.util.LostError, self.pylsl.util.TimeoutError):
                    self._relay(found, resolver, sequencer)
                if not self.stop.is_set():
                    self.log.state("source", f"Lost the LSL stream {self.name!r}.")

    def _find(self, resolver: Any) -> Any:
        while not self.stop.is_set():
            sleep(SEARCH_S)  # not `stop.wait`, which holds a lock that the signal handler needs
            self.uplink.check()
            streams = resolver.results()
            named = [stream for stream in streams if stream.name() == self.name]
            if len(named) == 1:
                return named[0]
            if named:
                hosts = ", ".join(sorted(stream.hostname() for stream in named))
                hint = f"There are {len(named)}, on {hosts}: stop or rename all but one."
            elif streams:
                hint = f"In sight: {', '.join(sorted({repr(s.name()) for s in streams}))}."
            else:
                hint = "None is in sight; one on another machine needs --trust-network."
            self.log.state("source", f"Waiting for an LSL stream named {self.name!r}. {hint}")
        return None

    def _relay(self, stream: Any, resolver: Any, sequencer: Sequencer) -> None:
        # liblsl's own recovery is silent, and would not see a change of channels.
        inlet = self.pylsl.StreamInlet(stream, max_buflen=BUFFER_S, recover=False)
        names, bin_s = _labels(inlet.info(OPEN_S)), sequencer.bin_s
        inlet.open_stream(OPEN_S)
        reading = f"Reading {stream.channel_count()} channels of {self.name!r} at {1 / bin_s:g} Hz."
        self.log.state("source", reading)
        heard_at = monotonic()
        while not self.stop.is_set():
            values, stamp_s = inlet.pull_sample(POLL_S)
            if values is None:
                self.uplink.check()
                if monotonic() > heard_at + QUIET_S + bin_s:
                    self.log.state("source", f"Waiting for samples: {self.name!r} is silent.")
                    if stream.uid() not in [other.uid() for other in resolver.results()]:
                        return  # its machine went away without hanging up
            elif not abs(stamp_s) < MAX_STAMP_S:
                self.log.trouble("malformed", f"Skipped a sample with the timestamp {stamp_s}.")
            else:
                missing, heard_at = sequencer.step(stamp_s), monotonic()
                counts = np.array(values) * bin_s if self.rates else np.array(values)
                self.uplink.send(sequencer.seq, counts, bin_s, stamp_s, names)
                self.log.state("source", reading)
                if missing:
                    self.log.trouble("missing_bins", "The timestamps show a dropout.", missing)


def bin_width_s(pylsl: Any, stream: Any, given_s: float | None) -> float:
    rate_hz, what = stream.nominal_srate(), f"The LSL stream {stream.name()!r}"
    if stream.channel_format() == pylsl.cf_string:
        raise UserError(f"{what} holds text. Name a stream of counts or rates.")
    if given_s is None:
        if not rate_hz:
            raise UserError(f"{what} has no nominal rate. Give its bin width with --bin-ms.")
        if not 0.1 <= rate_hz <= 10_000:
            raise UserError(f"{what} runs at {rate_hz:g} Hz. Name a stream of binned counts.")
        return float(1 / rate_hz)
    if rate_hz and abs(rate_hz * given_s - 1) > DRIFT:
        raise UserError(
            f"{what} has a sample every {1000 / rate_hz:g} ms, and each is one bin. "
            f"Leave out --bin-ms, or bin at the source."
        )
    return given_s


def _labels(info: Any) -> list[str] | None:
    """The channels' labels, if each has one. pylsl's own getter prints to standard output."""
    labels, channel = [], info.desc().child("channels").child("channel")
    while not channel.empty():
        labels.append(channel.child_value("label")[:MAX_TEXT])
        channel = channel.next_sibling("channel")
    return labels if len(labels) == info.channel_count() and all(labels) else None
