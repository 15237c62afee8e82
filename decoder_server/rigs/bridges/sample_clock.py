"""Number samples of voltage from their timestamps, so that only a dropout is a gap."""

from typing import NamedTuple

import numpy as np

from decoder_server.blocks.block import Array

EXACT_S = 0.25  # of timestamps that are each a sample apart, before every step is believed
EXACT_GAP_SAMPLES = 0.75
JITTER_S = 0.02  # any other source may be this late with a chunk
DOUBT_S = 0.05  # how long such a source is given to begin to catch up
DOUBT_CHUNKS = 4  # and how many chunks, as a late one may itself be longer than that
LONGEST_DOUBT_S = 0.5
CATCH_UP = 0.25  # of real time: a source that gains this fast is still catching up


class Run(NamedTuple):
    """Samples with no gap among them."""

    start: int  # the number of the first
    samples: Array  # T × N
    start_s: float  # and its timestamp


class SampleClock:
    """Judges each step, never the total, so a rate slightly off the nominal adds up to nothing.

    A source that stamps chunks as it sends them may be held up and then catch up. So after a long
    step its samples wait a moment, and only the time that it does not make up is a gap.
    """

    def __init__(self, rate_hz: float) -> None:
        self.rate_hz = rate_hz
        self.next = 0  # the number of the next sample, if none is missing
        self._stamp_s: float | None = None  # of the sample before that
        self._regular = 0  # samples since a step that was neither one sample long nor a gap
        self._held: tuple[Array, Array] | None = None
        self._broken = False

    def interrupt(self) -> None:
        """The connection was lost, so there is a gap whatever the timestamps say."""
        self._held, self._broken = None, self._stamp_s is not None

    def number(self, samples: Array, stamps_s: Array) -> list[Run]:
        """Take T × N samples with their T timestamps, and give those that can be placed."""
        if self._held:
            samples = np.concatenate([self._held[0], samples])
            stamps_s = np.concatenate([self._held[1], stamps_s])
        before_s = stamps_s[0] - 1 / self.rate_hz if self._stamp_s is None else self._stamp_s
        excess = np.nan_to_num(
            np.diff(stamps_s, prepend=before_s) * self.rate_hz - 1, False, 0, 0, 0
        )
        if self._broken:
            self.next += max(round(excess[0]), 1)
            self._broken, excess[0] = False, 0

        runs, first, looked, self._held = [], 0, 0, None

        def take(stop: int) -> None:
            if stop > first:
                runs.append(Run(self.next, samples[first:stop], float(stamps_s[first])))
                self.next, self._stamp_s = self.next + stop - first, float(stamps_s[stop - 1])

        for at in np.flatnonzero(np.abs(excess) > EXACT_GAP_SAMPLES).tolist():
            self._regular, looked = self._regular + at - looked, at
            missing = self._missing(excess[at:], stamps_s[at:])
            if missing is None:
                take(at)
                self._held = samples[at:].copy(), stamps_s[at:]
                return runs
            if missing:
                take(at)
                first, self.next = at, self.next + missing
            else:
                self._regular = 0
        self._regular += len(samples) - looked
        take(len(samples))
        return runs

    def _missing(self, excess: Array, stamps_s: Array) -> int | None:
        """How many samples the first of these steps hides, or None if it is too soon to say."""
        if self._regular >= EXACT_S * self.rate_hz:
            return max(round(excess[0]), 0)
        if excess[0] <= JITTER_S * self.rate_hz:
            return 0
        behind_s = np.minimum.accumulate(np.cumsum(excess)) / self.rate_hz
        allowed_s = DOUBT_S + (behind_s[0] - behind_s) / CATCH_UP
        waited_s, chunks = stamps_s - stamps_s[0], np.cumsum(np.abs(excess) > EXACT_GAP_SAMPLES)
        seen_enough = (chunks > DOUBT_CHUNKS) | (waited_s > LONGEST_DOUBT_S)
        settled = (behind_s <= JITTER_S) | ((waited_s > allowed_s) & seen_enough)
        if not settled.any():
            return None
        lost_s = float(behind_s[settled.argmax()])
        return round(lost_s * self.rate_hz) if lost_s > JITTER_S else 0
