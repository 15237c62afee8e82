"""A task program's markers and positions, from LSL streams of their own, placed among the bins."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

from decoder_client import wire
from decoder_client.wire import WireError
from decoder_server.errors import UserError
from decoder_server.rigs.bridges.log import POLL_S, Log
from decoder_server.rigs.bridges.lsl_in import BUFFER_S, LslIn
from decoder_server.rigs.bridges.markers import Markers
from decoder_server.rigs.bridges.server import TaskEvent, Uplink

MAX_QUEUED = 100_000
OTHER_CLOCK_S = BUFFER_S + 5  # further ahead of a bin than any backlog puts an event


@dataclass
class EventReader:
    """Its thread adds events with their timestamps, and that of the bins takes them."""

    log: Log
    queue: deque[tuple[float, TaskEvent]] = field(
        default_factory=lambda: deque(maxlen=MAX_QUEUED), init=False
    )

    def until(self, stamp_s: float) -> list[TaskEvent]:
        due = []
        while self.queue and not 0 < (ahead_s := self.queue[0][0] - stamp_s) < OTHER_CLOCK_S:
            due.append(self.queue.popleft()[1])
            if ahead_s > 0:
                why = "Task events are not on the clock of the bins, so they apply as they arrive."
                self.log.trouble("unaligned_events", why)
        return due


@dataclass
class MarkerReader(EventReader):
    markers: Markers

    def open(self, info: Any) -> str:
        return f"Reading the markers of {info.name()!r}."

    def relay(self, inlet: Any) -> bool:
        try:
            sample, stamp_s = inlet.pull_sample(POLL_S)
        except UnicodeError:
            self.log.trouble("unknown_markers", "Skipped a marker that is not UTF-8.")
            return True
        if sample is None:
            return False
        try:
            self.queue.append((stamp_s, self.markers.event(sample[0])))
            self.log.counts["markers"] += 1
        except WireError as error:
            self.log.trouble("unknown_markers", f"Skipped the marker {sample[0]!r:.80}: {error}.")
        return True


@dataclass
class PositionReader(EventReader):
    pylsl: Any
    columns: list[int] | None  # by default, all

    def open(self, info: Any) -> str:
        what, count = f"The LSL stream {info.name()!r}", info.channel_count()
        self._columns = self.columns or list(range(count))
        if info.channel_format() == self.pylsl.cf_string:
            raise UserError(f"{what} holds text, not positions. Is it for --markers?")
        if max(self._columns) >= count or len(self._columns) > wire.MAX_DIMS:
            raise UserError(
                f"{what} has channels 0 to {count - 1}. Name up to {wire.MAX_DIMS} of them with "
                f"--position-columns."
            )
        return f"Reading positions of {len(self._columns)} dimensions from {info.name()!r}."

    def relay(self, inlet: Any) -> bool:
        sample, stamp_s = inlet.pull_sample(POLL_S)
        if sample is None:
            return False
        position = [float(sample[column]) for column in self._columns]
        if all(abs(x) <= wire.MAX_VALUE for x in position):
            self.queue.append((stamp_s, {"position": position}))
            self.log.counts["positions"] += 1
        else:  # as a tracker that has lost the hand gives
            self.log.trouble("unknown_positions", "Skipped a position that is not finite.")
        return True

    def until(self, stamp_s: float) -> list[TaskEvent]:
        return super().until(stamp_s)[-1:]


TaskReader = MarkerReader | PositionReader


def run(bins: LslIn, readers: list[tuple[str, TaskReader]], uplink: Uplink) -> None:
    """Each named stream gets a thread, so that looking for it never holds up a bin."""
    if not readers:
        return bins.run()
    streams = [
        LslIn(bins.pylsl, name, reader, None, bins.log, bins.stop) for name, reader in readers
    ]

    def events_until(stamp_s: float) -> Iterator[TaskEvent]:
        for stream, (_, reader) in zip(streams, readers, strict=True):
            yield from reader.until(stamp_s + bins.clock.offset_to(stream.clock))

    uplink.events_until = events_until
    for stream in (bins, *streams):
        stream.clock.wanted = True
    with ThreadPoolExecutor(len(streams)) as pool:
        threads = [pool.submit(stream.run) for stream in streams]
        for thread in threads:
            thread.add_done_callback(lambda _: bins.stop.set())
        try:
            bins.run()
        finally:
            bins.stop.set()
        for thread in threads:
            thread.result()
