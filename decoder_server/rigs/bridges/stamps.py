"""Number the samples of a stream from their timestamps, so that only a dropout is a gap."""

DRIFT = 0.03  # how far the real rate may be from the nominal one, as a fraction
LATE_BINS = 0.6  # an interval that is longer than a bin by this much hides a sample
JITTER_MEMORY_S = 2.0
BACK_BINS = 0.25  # an interval that is negative by this much is a step back
MAX_RETURN_BINS = 5  # an interval that runs over by more is a dropout, not a late clock


class Sequencer:
    """Judges each interval, never the total, so a rate slightly off the nominal adds up to nothing.

    A source that stamps a chunk as it sends it makes short intervals and then a long one. The
    short ones earn credit, which the long one spends; only what is left over is a gap.
    A clock that is set back earns none, or it would hide the next dropout.
    """

    def __init__(self, bin_s: float) -> None:
        self.bin_s = bin_s
        self.seq = -1
        self._stamp_s: float | None = None
        self._credit = 0.0  # in bins, as is the jitter
        self._jitter = 0.0  # the most that an interval has lately fallen short
        self._overshoot = 0.0  # and lately run over
        self._before_step_s: float | None = None  # the stamp before a step back, for one sample

    def step(self, stamp_s: float) -> int:
        """Move `seq` on to the sample with this stamp. Returns how many are missing before it."""
        before, self._stamp_s = self._stamp_s, stamp_s
        self.seq += 1
        if before is None:
            return 0
        if self._before_step_s is not None and stamp_s > self._before_step_s + self.bin_s:
            before = self._before_step_s + self.bin_s  # it was one stray stamp, not a step
        self._before_step_s = None
        excess = (stamp_s - before) / self.bin_s - 1
        if excess < -1 - BACK_BINS:
            # Only a chunk that was dated back from a late clock has time to give back.
            self._before_step_s = before
            if -excess < self._overshoot + 1:
                self._credit += min(-excess, self._overshoot)
            self._overshoot = 0.0
            return 0
        faded = self._overshoot * max(1 - self.bin_s / JITTER_MEMORY_S, 0.0)
        self._overshoot = max(faded, excess) if excess <= MAX_RETURN_BINS else faded
        owed = excess - self._credit
        missing = round(owed) if owed > LATE_BINS + self._jitter else 0
        # Steady intervals wear the credit down, or a fast clock would save up to hide a dropout.
        self._credit = max(-owed - DRIFT * (abs(excess) < LATE_BINS), 0.0)
        self._jitter = max(self._jitter - self.bin_s / JITTER_MEMORY_S, min(-excess, 1.0), 0.0)
        self.seq += missing
        return missing
