"""What the control process knows of the live stream, from its copy of every bin."""

from collections.abc import Callable
from itertools import groupby
from typing import Any

import numpy as np

from decoder_client import wire
from decoder_server.blocks.block import Array
from decoder_server.blocks.channel_names import ChannelMatch, match_channels
from decoder_server.blocks.journal import BinRecord, Record
from decoder_server.control.models.stream import Drift, Flag
from decoder_server.control.monitoring.bounding import Bounding
from decoder_server.control.monitoring.health import ChannelHealth
from decoder_server.control.monitoring.trajectory import Trajectory
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.drift import DriftMeter
from decoder_server.stream.offline import stand_in_counts


class Monitor:
    """While a decoder is active, channels are numbered as that decoder numbers them."""

    def __init__(self) -> None:
        self.trajectory = Trajectory()
        self.bounding = Bounding()
        self.on_drift: Callable[[str, float, float], None] = lambda decoder, level, alarm: None
        self.health: ChannelHealth | None = None
        self.task: dict[str, Any] = {}
        self.movement: str | None = None
        self.names: list[str] | None = None
        self._match: ChannelMatch | None = None
        self._matched: tuple[Decoder | None, list[str] | int] = (None, 0)  # what `_match` is of
        self._meter: DriftMeter | None = None

    def hear(self, records: list[Record], decoder: Decoder | None) -> None:
        bins = []
        for record in records:
            if record[0] == "bin":
                bins.append(BinRecord.of(record))
                self.trajectory.add(bins[-1])
            elif record[0] == "channels":
                self.names = record[1]["names"]
        for (bin_s, dtype, _), run in groupby(bins, lambda b: (b.bin_s, b.dtype, len(b.counts))):
            counts = np.array([np.frombuffer(bin.counts, wire.DTYPES[dtype]) for bin in run])
            self._add_counts(counts, bin_s, decoder)
        if bins:
            self.task, self.movement = bins[-1].task, bins[-1].output().get("movement")

    def flags(self, decoder: Decoder | None) -> list[Flag]:
        health, match = self.health, self._match
        missing = match.missing_indices if match else []
        flags = health.flags(decoder, self.names) if health else []
        return [flag for flag in flags if flag.channel not in missing]

    def drift(self, decoder: Decoder | None) -> Drift | None:
        meter = self._meter
        if meter is None or decoder is not self._matched[0] or (level := meter.level) is None:
            return None
        return Drift(level=level, alarm=meter.alarm, warning=meter.warning)

    def _add_counts(self, counts: Array, bin_s: float, decoder: Decoder | None) -> None:
        self._follow(decoder, counts.shape[1])
        if decoder and self._match:
            counts = self._match.arrange(counts, stand_in_counts(decoder))
            if self._meter:
                self._meter.add(counts)
                if (level := self._meter.level) is not None:
                    self.on_drift(decoder.id, level, self._meter.alarm)
        health, channels = self.health, counts.shape[1]
        if not health or health.layout[0] != channels or abs(health.layout[1] / bin_s - 1) > 0.01:
            health = ChannelHealth(channels, bin_s)
        health.add(counts)
        self.health = health

    def _follow(self, decoder: Decoder | None, channels: int) -> None:
        """Start afresh where a change of the decoder or of the source's channels calls for it."""
        if self.names and len(self.names) != channels:
            self.names = None  # they were another source's
        source = self.names or channels
        if (decoder, source) == self._matched:
            return
        match = match_channels(source, decoder.channels) if decoder else None
        if _order(match) != _order(self._match):
            self.health = None
        self._meter = DriftMeter.start(decoder) if decoder else None
        self._match, self._matched = match, (decoder, source)


def _order(match: ChannelMatch | None) -> list[int]:
    return [] if match is None or match.is_identity else list(match.order)
