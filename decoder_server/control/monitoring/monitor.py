"""What the control process knows of the live stream, from its copy of every bin."""

import threading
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

BATCH_S = 0.2  # of bins; numpy takes as long over one bin as over ten


class Monitor:
    """While a decoder is active, channels are numbered as that decoder numbers them."""

    def __init__(self) -> None:
        self.trajectory = Trajectory()
        self.bounding = Bounding()
        self.on_drift: Callable[[str, float, float], None] = lambda decoder, level, alarm: None
        self.task: dict[str, Any] = {}
        self.movement: str | None = None
        self.names: list[str] | None = None
        self._health: ChannelHealth | None = None
        self._batch: list[BinRecord] = []  # whose counts are yet to be looked at
        self._decoder: Decoder | None = None  # as of the batch
        self._lock = threading.Lock()
        self._match: ChannelMatch | None = None
        self._matched: tuple[Decoder | None, list[str] | int] = (None, 0)  # what `_match` is of
        self._meter: DriftMeter | None = None

    def hear(self, records: list[Record], decoder: Decoder | None) -> None:
        if decoder is not self._decoder:
            self._catch_up()
            self._decoder = decoder
        bin = None
        for record in records:
            if record[0] == "bin":
                self.trajectory.add(bin := BinRecord.of(record))
                with self._lock:
                    self._batch.append(bin)
            elif record[0] == "channels":
                self._catch_up()
                self.names = record[1]["names"]
        if bin:
            self.task, self.movement = bin.task, bin.output().get("movement")
            if len(self._batch) * bin.bin_s >= BATCH_S:
                self._catch_up()

    @property
    def health(self) -> ChannelHealth | None:
        self._catch_up()
        return self._health

    def flags(self, decoder: Decoder | None) -> list[Flag]:
        health, match = self.health, self._match
        missing = match.missing_indices if match else []
        flags = health.flags(decoder, self.names) if health else []
        return [flag for flag in flags if flag.channel not in missing]

    def drift(self, decoder: Decoder | None) -> Drift | None:
        self._catch_up()
        meter = self._meter
        if meter is None or decoder is not self._matched[0] or (level := meter.level) is None:
            return None
        return Drift(level=level, alarm=meter.alarm, warning=meter.warning)

    def _catch_up(self) -> None:
        with self._lock:
            bins, self._batch = self._batch, []
            runs = groupby(bins, lambda bin: (bin.bin_s, bin.dtype, len(bin.counts)))
            for (bin_s, dtype, _), run in runs:
                counts = np.array([np.frombuffer(bin.counts, wire.DTYPES[dtype]) for bin in run])
                self._add_counts(counts, bin_s, self._decoder)

    def _add_counts(self, counts: Array, bin_s: float, decoder: Decoder | None) -> None:
        self._follow(decoder, counts.shape[1])
        if decoder and self._match:
            counts = self._match.arrange(counts, stand_in_counts(decoder))
            if self._meter:
                self._meter.add(counts)
                if (level := self._meter.level) is not None:
                    self.on_drift(decoder.id, level, self._meter.alarm)
        health, channels = self._health, counts.shape[1]
        if not health or health.layout[0] != channels or abs(health.layout[1] / bin_s - 1) > 0.01:
            health = ChannelHealth(channels, bin_s)
        health.add(counts)
        self._health = health

    def _follow(self, decoder: Decoder | None, channels: int) -> None:
        """Start afresh where a change of the decoder or of the source's channels calls for it."""
        if self.names and len(self.names) != channels:
            self.names = None  # they were another source's
        source = self.names or channels
        if (decoder, source) == self._matched:
            return
        match = match_channels(source, decoder.channels) if decoder else None
        if _order(match) != _order(self._match):
            self._health = None
        self._meter = DriftMeter.start(decoder) if decoder else None
        self._match, self._matched = match, (decoder, source)


def _order(match: ChannelMatch | None) -> list[int]:
    return [] if match is None or match.is_identity else list(match.order)
