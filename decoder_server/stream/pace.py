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
PIECE_S = 0.004  # overdue bins that make up this much, or 1.5 bins if that is more, were queued
DOUBT_S = 0.015  # how long an overdue bin waits for a newer one
DRIFT = 0.25  # a rate within this share of real time is the source's own pace
STEADY_S, STEADY_BEATS = 0.15, 3  # of keeping time, before a source is held to it
MAX_LONE_BINS = 3  # overdue bins in a row with none behind them, before a new timing is accepted
MAX_BACKLOGS = 10  # with no bin on time between them, before they are taken for a source's chunks


@dataclass(slots=True)
class _Lag:
    """A spell of overdue bins. It outlasts each rush, since a backlog may come in pieces."""

    worst_s: float  # the furthest behind since it last made up time
    is_backlog: bool = False
    level_s: float = 0.0  # of bins since then
    lone_bins: int = 0


@dataclass(slots=True)
class _Rush:
    """Overdue bins that come faster than real time."""

    began_at: float
    behind_s: float  # as it began
    ends_at: float  # unless it gains more by then
    is_lone: bool = True
    is_piece: bool = False  # too short to be sure of, but too quick to be the source's pace


@dataclass(slots=True)
class Pace:
    """One source's timing. A beat is a bin, or a chunk of bins that arrive together."""

    seq: int | None = None
    arrived_at: float = 0.0
    behind_s: float = 0.0  # of the source's usual timing; negative when ahead
    steady: bool = False  # it has kept time, so it is held to it
    beats: int = 0  # since its timing began afresh, with their bins and the time that they took
    sent_s: float = 0.0
    took_s: float = 0.0
    beat_at: float = 0.0
    beat_s: float = 0.0  # the bins of the present beat
    beat_is_backlog: bool = False
    backlogs: int = 0  # beats in a row that were
    # How far each of the last beats outlasted one bin, or 0 for a beat that was out of time.
    chunks_s: list[float] = field(default_factory=lambda: [0.0] * 4)
    chunk_s: float = 0.0  # the silence to expect between chunks, said or seen
    lag: _Lag | None = None
    rush: _Rush | None = None

    @classmethod
    def restored(cls, values: dict[str, Any]) -> Self:
        """From `asdict`. The bins that were in doubt are gone."""
        return replace(cls(**values), lag=None, rush=None)

    @property
    def doubt_ends_at(self) -> float:
        return self.rush.ends_at if self.rush else 0.0

    def judge(self, bin: Bin, now: float, waited_s: float, frozen_s: float = 0.0) -> Verdict:
        """A verdict other than "in doubt" also holds for the bins that were in doubt.

        `waited_s` is how long the engine was free before this bin came, and `frozen_s` how long it
        was frozen, if it has only just thawed.
        """
        step_s = -1.0 if self.seq is None else (bin.seq - self.seq) * bin.bin_s
        self._follow_beat(bin, now)
        silence_s = now - self.arrived_at
        self.behind_s += silence_s - step_s
        self.seq, self.arrived_at = bin.seq, now
        allowed_s = max(LATE_S, MAX_BRIDGED_BINS * bin.bin_s) + self.chunk_s
        if frozen_s > allowed_s and (step_s < 0 or not self.steady):
            self._start_afresh()  # with no timing to go by, the bin may be as old as the freeze
            self.behind_s, self.steady = frozen_s, True
        elif step_s < 0:
            return self._start_afresh()
        if lag := self.lag:
            lag.worst_s = max(lag.worst_s, self.behind_s)
            lag.level_s += bin.bin_s
            if self.rush and (verdict := self._follow_rush(lag, self.rush, bin, allowed_s)):
                return verdict
        if abs(self.behind_s) <= allowed_s:
            # Only a slow source leaves the engine waiting; a slow engine is never forgiven.
            self.behind_s -= max(min(self.behind_s, DRIFT * waited_s), -DRIFT * step_s)
            self.lag = None
            return "on time"
        if self.behind_s < 0 or not self.steady:
            return self._start_afresh()
        if lag is None:
            lag = self.lag = _Lag(self.behind_s)
        elif lag.level_s > allowed_s or lag.lone_bins >= MAX_LONE_BINS:  # its timing has changed
            return self._start_afresh()
        elif not lag.is_backlog and abs(silence_s - step_s) < DRIFT * step_s:
            lag.lone_bins += 1  # in time since its pause
            return "on time"
        self.rush = _Rush(now, self.behind_s, now + DOUBT_S)
        return "late" if lag.is_backlog else "in doubt"

    def end_doubt(self, now: float) -> Verdict:
        """Nothing newer came in time. The bins in doubt are valid, unless they came in a rush, or
        grew old while the engine was held up.
        """
        lag, rush, self.rush = self.lag, self.rush, None
        if lag is None or rush is None:
            return "on time"
        lag.lone_bins = lag.lone_bins + 1 if rush.is_lone else 0
        return "late" if rush.is_piece or now - rush.ends_at > LATE_S else "on time"

    def _start_afresh(self) -> Verdict:
        self.behind_s = self.sent_s = self.took_s = 0.0
        self.steady, self.beats = False, 0
        self.lag = self.rush = None
        return "on time"

    def _follow_rush(self, lag: _Lag, rush: _Rush, bin: Bin, allowed_s: float) -> Verdict | None:
        """None once the rush of a backlog is over."""
        now, jitter_s = self.arrived_at, max(CAUGHT_UP_S, 2 * bin.bin_s) + self.chunk_s
        if lag.is_backlog and (self.behind_s <= jitter_s or now > rush.ends_at):
            self.rush = None
            return None
        if lag.worst_s - self.behind_s > jitter_s or now - rush.began_at > allowed_s:
            self.lag = _Lag(self.behind_s, is_backlog=True)
            self.rush = _Rush(now, self.behind_s, now + DOUBT_S)
            return "late"
        gained_s = rush.behind_s - self.behind_s
        rush.ends_at = min(now, rush.began_at + gained_s / DRIFT) + DOUBT_S
        rush.is_lone = False
        rush.is_piece = gained_s > max(PIECE_S, 1.5 * bin.bin_s) + self.chunk_s
        return "late" if lag.is_backlog else "in doubt"

    def _follow_beat(self, bin: Bin, now: float) -> None:
        bin_s = bin.bin_s
        if now - self.arrived_at > bin_s / 2:
            period_s = now - self.beat_at
            if self.beat_s and not self.steady:
                self._count_beat(period_s)
            self._learn_chunk(period_s, bin_s)
            self.beat_at, self.beat_s, self.beat_is_backlog = now, 0.0, False
        self.beat_s += bin_s
        self.beat_is_backlog |= self.lag is not None and self.lag.is_backlog
        # A chunk counts once it has been seen twice.
        self.chunk_s = max(bin.chunk_s, sorted([*self.chunks_s, self.beat_s - bin_s])[-2])

    def _learn_chunk(self, period_s: float, bin_s: float) -> None:
        """One hold-up after another looks like chunks, and must not excuse the next."""
        self.backlogs = self.backlogs + 1 if self.beat_is_backlog else 0
        if not 0 < self.backlogs < MAX_BACKLOGS:
            in_time = _alike(self.beat_s, period_s)
            chunk_s = min(self.beat_s - bin_s, MAX_CHUNK_S) if in_time else 0.0
            self.chunks_s = [*self.chunks_s[1:], chunk_s]

    def _count_beat(self, period_s: float) -> None:
        """Beats are summed: on a busy machine a source keeps time as a whole, but in none alone."""
        self.beats += 1
        self.sent_s += self.beat_s
        self.took_s += period_s
        enough = self.beats >= STEADY_BEATS and self.sent_s >= STEADY_S
        self.steady = enough and _alike(self.sent_s, self.took_s)


def _alike(bins_s: float, clock_s: float) -> bool:
    return clock_s / 1.5 < bins_s < clock_s * 1.5
