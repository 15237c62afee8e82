"""Tell a backlog from a stream that is on time, by when its bins arrive. No clock is read here.

A source's own clock may be absent, drift or step, so only `seq` and `bin_s` say when a bin is due.
An overdue bin is not yet a late one: the source may have paused, or be waiting for each answer.
It is late if newer bins are right behind it, so it is held for a moment to see.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

from decoder_client.wire import MAX_CHUNK_S, Bin
from decoder_server.blocks.block import MAX_BRIDGED_BINS

Verdict = Literal["on time", "in doubt", "late"]

LATE_S = 0.15  # a bin may be this far behind, or 5 bins if that is more
CAUGHT_UP_S = 0.04  # a backlog ends at a bin this far behind, or 2 bins if that is more
DOUBT_S = 0.015  # how long an overdue bin waits for a newer one
DRIFT = 0.25  # a rate within this share of real time is the source's own pace
STEADY_S, STEADY_BEATS = 0.15, 3  # of keeping time, before a source is held to it
MAX_DOUBTS = 3  # overdue bins with no rush behind them, before the source's new timing is accepted


@dataclass(slots=True)
class _Rush:
    """Overdue bins that come faster than real time."""

    began_at: float
    behind_s: float  # as it began
    ends_at: float  # unless it gains more by then
    is_backlog: bool = False


@dataclass(slots=True)
class Pace:
    """One source's timing. A beat is a bin, or a chunk of bins that arrive together."""

    seq: int | None = None
    arrived_at: float = 0.0
    behind_s: float = 0.0  # of the source's usual timing; negative when ahead
    steady_s: float = 0.0
    steady_beats: int = 0
    beat_at: float = 0.0
    beat_s: float = 0.0  # the bins of the present beat
    # How far each of the last beats outlasted one bin, or 0 for a beat that was out of time.
    chunks_s: list[float] = field(default_factory=lambda: [0.0] * 4)
    chunk_s: float = 0.0  # the silence to expect between chunks, said or seen
    doubts: int = 0
    rush: _Rush | None = None

    @classmethod
    def restored(cls, values: dict[str, Any]) -> Self:
        """From `asdict`. The bins that were in doubt are gone."""
        return replace(cls(**values), rush=None)

    @property
    def doubt_ends_at(self) -> float:
        return self.rush.ends_at if self.rush else 0.0

    def judge(self, bin: Bin, now: float, waited_s: float) -> Verdict:
        """A verdict other than "in doubt" also holds for the bins that were in doubt.

        `waited_s` is how long the engine was free before this bin came.
        """
        step_s = -1.0 if self.seq is None else (bin.seq - self.seq) * bin.bin_s
        self._follow_beat(bin, now)
        silence_s = now - self.arrived_at
        self.behind_s += silence_s - step_s
        self.seq, self.arrived_at = bin.seq, now
        allowed_s = max(LATE_S, MAX_BRIDGED_BINS * bin.bin_s) + self.chunk_s
        if step_s < 0:
            return self._start_afresh()
        if self.rush and (verdict := self._follow_rush(self.rush, bin, now, allowed_s)):
            return verdict
        if abs(self.behind_s) <= allowed_s:
            # Only a slow source leaves the engine waiting; a slow engine is never forgiven.
            self.behind_s -= max(min(self.behind_s, DRIFT * waited_s), -DRIFT * step_s)
            self.doubts = 0
            return "on time"
        steady = self.steady_s >= STEADY_S and self.steady_beats >= STEADY_BEATS
        if self.behind_s < 0 or not steady or self.doubts >= MAX_DOUBTS:
            return self._start_afresh()
        if self.doubts and abs(silence_s - step_s) < DRIFT * step_s:  # in time since its pause
            self.doubts += 1
            return "on time"
        self.rush = _Rush(now, self.behind_s, now + DOUBT_S)
        return "in doubt"

    def end_doubt(self) -> None:
        """Nothing newer came in time, so the bins in doubt are the source's newest."""
        self.rush = None
        self.doubts += 1

    def _start_afresh(self) -> Verdict:
        self.behind_s = self.steady_s = 0.0
        self.steady_beats = self.doubts = 0
        self.rush = None
        return "on time"

    def _follow_rush(self, rush: _Rush, bin: Bin, now: float, allowed_s: float) -> Verdict | None:
        """None once a backlog is over."""
        jitter_s = max(CAUGHT_UP_S, 2 * bin.bin_s) + self.chunk_s
        if rush.is_backlog and (self.behind_s <= jitter_s or now > rush.ends_at):
            self.rush = None
            return None
        gained_s = rush.behind_s - self.behind_s
        if gained_s > jitter_s or now - rush.began_at > allowed_s:
            self.rush, self.doubts = _Rush(now, self.behind_s, now + DOUBT_S, is_backlog=True), 0
            return "late"
        rush.ends_at = min(now, rush.began_at + gained_s / DRIFT) + DOUBT_S
        return "late" if rush.is_backlog else "in doubt"

    def _follow_beat(self, bin: Bin, now: float) -> None:
        bin_s = bin.bin_s
        if now - self.arrived_at > bin_s / 2:
            period_s, chunk_s = now - self.beat_at, 0.0
            if period_s / 1.5 < self.beat_s < period_s * 1.5:
                self.steady_s += self.beat_s
                self.steady_beats += 1
                chunk_s = min(self.beat_s - bin_s, MAX_CHUNK_S)
            self.chunks_s = [*self.chunks_s[1:], chunk_s]
            self.beat_at, self.beat_s = now, 0.0
        self.beat_s += bin_s
        # A chunk counts once it has been seen twice.
        self.chunk_s = max(bin.chunk_s, sorted([*self.chunks_s, self.beat_s - bin_s])[-2])
