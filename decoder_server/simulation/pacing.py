"""Keep a simulated source to real time."""

import time

MAX_CATCH_UP_S = 0.5  # after a longer pause, such as a laptop's sleep, the clock starts afresh


class Metronome:
    def __init__(self, bin_s: float) -> None:
        self._bin_s, self._due = bin_s, 0.0

    def wait(self) -> None:
        """Until the end of this bin, against an absolute deadline."""
        now = time.monotonic()
        self._due = (self._due if now - self._due < MAX_CATCH_UP_S else now) + self._bin_s
        time.sleep(max(self._due - now, 0))
