"""What the engine measures about itself: its latency, and the stream's real rate."""

from bisect import bisect_left
from collections import deque
from typing import TypedDict

LATENCY_BUCKETS_S = (
    *(10e-6, 20e-6, 50e-6, 100e-6, 200e-6, 500e-6),
    *(1e-3, 2e-3, 5e-3, 10e-3, 20e-3, 100e-3),
)


class LatencyReport(TypedDict):
    p50_s: float | None  # these three are of recent bins
    p99_s: float | None
    max_s: float | None
    sum_s: float
    buckets_s: tuple[float, ...]
    counts: list[int]


class Latency:
    """From taking a bin off the socket to handing its output to ZeroMQ."""

    def __init__(self) -> None:
        self._counts = [0] * (len(LATENCY_BUCKETS_S) + 1)
        self._sum_s = 0.0
        self._recent: deque[float] = deque(maxlen=500)

    def add(self, latency_s: float) -> None:
        self._counts[bisect_left(LATENCY_BUCKETS_S, latency_s)] += 1
        self._sum_s += latency_s
        self._recent.append(latency_s)

    def report(self) -> LatencyReport:
        recent = sorted(self._recent) or (None,)
        return {
            "p50_s": recent[len(recent) // 2],
            "p99_s": recent[len(recent) * 99 // 100],
            "max_s": recent[-1],
            "sum_s": self._sum_s,
            "buckets_s": LATENCY_BUCKETS_S,
            "counts": list(self._counts),
        }


class Rate:
    """Bins a second by the clock, over about a second, to compare with the stated width."""

    def __init__(self) -> None:
        self.hz: float | None = None
        self.warning: str | None = None
        self._start = self._last = float("-inf")
        self._bins = 0

    def add(self, now: float, bin_s: float) -> None:
        if now - self._last > max(2.0, 5 * bin_s):  # a pause is not a slow rate
            self._start, self._bins, self.hz, self.warning = now, -1, None, None
        self._last = now
        self._bins += 1
        elapsed = now - self._start
        if (elapsed >= 1 and self._bins >= 4) or (elapsed > 0 and self._bins * bin_s >= 50):
            self.hz = self._bins / elapsed
            self._start, self._bins, self.warning = now, 0, None
            if not 0.7 < self.hz * bin_s < 1.4:
                self.warning = (
                    f"The stream's rate is far from its bin_s: {self.hz:.0f} bins a second "
                    f"arrive, but bins of {bin_s:g} s mean {1 / bin_s:.0f}. Unless this is a "
                    f"fast replay, check the source's bin width."
                )
