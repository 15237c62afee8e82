"""What a bridge tells its user: what it waits for, and what it has skipped."""

import threading
from collections import Counter
from collections.abc import Callable
from time import monotonic

POLL_S = 0.05  # the longest that a bridge waits before it looks around
QUIET_S = 1.0  # a source that is silent for this long is awaited
REPEAT_S = 5.0


class Log:
    """Counts everything, but speaks seldom, so that a flood does not slow the bridge."""

    def __init__(self, write: Callable[[str], None]) -> None:
        self.counts: Counter[str] = Counter()
        self._write = write
        self._lock = threading.Lock()
        self._states: dict[str, str] = {}
        self._said_at: dict[str, float] = {}

    def say(self, text: str) -> None:
        with self._lock:
            self._write(printable(text))

    def state(self, subject: str, text: str) -> None:
        """Say how things stand with a subject, if that is news."""
        if self._states.get(subject) != text:
            self._states[subject] = text
            self.say(text)

    def trouble(self, counter: str, why: str, count: int = 1) -> None:
        self.counts[counter] += count
        if (now := monotonic()) >= self._said_at.get(counter, -REPEAT_S) + REPEAT_S:
            self._said_at[counter] = now
            self.say(f"{why} ({counter}: {self.counts[counter]:,})")


def printable(text: str) -> str:
    """Names come from the network, and must not steer the terminal."""
    return "".join(c if c.isprintable() else "?" for c in text)
