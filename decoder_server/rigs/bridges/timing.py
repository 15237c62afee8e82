"""Tell a backlog, and a source that sends in chunks, by when bins come. No clock is read here."""

from decoder_client.wire import MAX_CHUNK_S

OVERDUE_S, OVERDUE_BINS = 0.25, 10  # later than the server's own stop, which comes after 5 bins
IDLE_S = 0.1  # of waiting for input, which shows that none is queued


def overdue_s(bin_s: float) -> float:
    return max(OVERDUE_S, OVERDUE_BINS * bin_s)


class Backlog:
    """Tells which bins were queued while this program stood still."""

    def __init__(self, now: float) -> None:
        self._looked_at = now
        self._behind_s = self._idle_s = 0.0

    def fall_behind(self, by_s: float) -> None:
        self._behind_s, self._idle_s = max(self._behind_s, by_s), 0.0

    def holds(self, bins: int, bin_s: float, now: float) -> bool:
        """Call it after every short wait for input, with the number of bins that came."""
        waited_s, self._looked_at = now - self._looked_at, now
        if waited_s > overdue_s(bin_s):
            self.fall_behind(self._behind_s + waited_s)
        elif self._behind_s:
            self._behind_s += waited_s
            if not bins or waited_s > bin_s / 2:  # a backlog comes with no waiting
                self._idle_s += waited_s
        if self._behind_s <= 2 * bin_s or self._idle_s >= IDLE_S:
            self._behind_s = 0.0
            return False
        self._behind_s = max(self._behind_s - bins * bin_s, 0.0)
        return True


class Chunks:
    """How long a silence the newest bins account for: ten at once, for nine more bins.

    Bins that only make up for an earlier silence account for none, so a backlog is no chunk.
    """

    def __init__(self) -> None:
        self._came_at: float | None = None
        self._ahead_s = 0.0

    @property
    def silence_s(self) -> float:
        return max(self._ahead_s, 0.0)

    def add(self, bin_s: float, now: float, late: bool = False) -> None:
        waited_s = bin_s if self._came_at is None else now - self._came_at
        self._came_at = now
        self._ahead_s = min(self._ahead_s + bin_s - waited_s, 0.0 if late else MAX_CHUNK_S)
        if waited_s > bin_s / 2 and self._ahead_s > 0:  # the silence was shorter than expected
            self._ahead_s /= 2

    def forgive(self) -> None:
        """The silence so far will not be made up for."""
        self._ahead_s = self.silence_s
