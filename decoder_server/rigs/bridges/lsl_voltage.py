"""An LSL stream of raw voltage."""

from typing import Any

import numpy as np

from decoder_server.errors import UserError
from decoder_server.rigs.bridges.log import POLL_S, Log
from decoder_server.rigs.bridges.lsl_in import channel_values, labels
from decoder_server.rigs.bridges.sample_clock import SampleClock
from decoder_server.rigs.bridges.server import Uplink
from decoder_server.rigs.bridges.voltage import LiveFeatures
from decoder_server.rigs.voltage.options import MICROVOLTS, Signal
from decoder_server.rigs.voltage.request import Request

_TYPES = {1: "f4", 2: "f8", 4: "i4", 5: "i2", 6: "i1", 7: "i8"}  # by liblsl's channel format


class VoltageReader:
    def __init__(self, request: Request, uplink: Uplink, log: Log) -> None:
        self._features, self._uplink = LiveFeatures(request, log), uplink
        self._clocks: dict[str, SampleClock] = {}  # each host has its own

    def open(self, info: Any) -> str:
        what, rate_hz, channels = repr(info.name()), info.nominal_srate(), info.channel_count()
        if info.channel_format() not in _TYPES or not rate_hz:
            raise UserError(
                f"The LSL stream {what} is not voltage: it holds text, or has no nominal rate."
            )
        self._dtype, self._channels = np.dtype(_TYPES[info.channel_format()]), channels
        units = channel_values(info, "unit") or [""] * channels
        gain_uv = np.array([MICROVOLTS.get(unit.lower(), 1.0) for unit in units])
        names = labels(info)
        names = names if names and len(set(names)) == channels else None
        self._features.prepare(self._dtype)
        self._features.open(Signal(rate_hz, gain_uv, names), self._dtype)
        self._clock = self._clocks.setdefault(info.hostname(), SampleClock(rate_hz))
        self._clock.interrupt()
        return f"Reading the voltage of {channels} channels of {what} at {rate_hz:g} Hz."

    def relay(self, inlet: Any) -> bool:
        # Asking for just the rest of a bin wakes the bridge once a bin, on its last sample.
        wanted = self._features.samples_to_bin_end(self._clock.next)
        samples = np.empty((wanted, self._channels), self._dtype)
        _, stamps_s = inlet.pull_chunk(POLL_S, wanted, samples)
        if not len(stamps_s):
            return False
        for run in self._clock.number(samples[: len(stamps_s)], np.array(stamps_s)):
            for bin in self._features.feed(*run):
                self._uplink.forward(bin)
        return True
