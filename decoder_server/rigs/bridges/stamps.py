"""Number the samples of a stream from their timestamps, so that only a dropout is a gap."""

DRIFT = 0.03  # how far the real rate may be from the nominal one, as a fraction
LATE_BINS = 0.6  # an interval that is longer than a bin by this much hides a sample
JITTER_MEMORY_S = 2.0
CLOCK_RESET_S = 1.0


class Sequencer:
    """Judges each interval, never the total, so a rate slightly off the nominal adds up to nothing.

    A source that stamps a chunk as it sends it makes short intervals and then a long one. The
    short ones earn credit, which the long one spends; only what is left over is a gap.
    """

    def __init__(self, bin_s: float) -> None:
        self.bin_s = bin_s
        self.seq = -1
        self._stamp_s: float | None = None
        self._credit = 0.0  # in bins, as is the jitter
        self._jitter = 0.0  # the most that an interval has lately fallen short

    def step(self, stamp_s: float) -> int:
        """Move `seq` on to the sample with this stamp. Returns how many are missing before it."""
        before, self._stamp_s = self._stamp_s, stamp_s
        self.seq += 1
        if before is None or stamp_s < before - CLOCK_RESET_S:
            return 0
        excess = (stamp_s - before) / self.bin_s - 1
        owed = excess - self._credit
        missing = round(owed) if owed > LATE_BINS + self._jitter else 0
        # Steady intervals wear the credit down, or a fast clock would save up to hide a dropout.
        self._credit = max(-owed - DRIFT * (abs(excess) < LATE_BINS), 0.0)
        self._jitter = max(self._jitter - self.bin_s / JITTER_MEMORY_S, min(-excess, 1.0), 0.0)
        self.seq += missing
        return missing
