"""The unit of a file's spike times, and whether their clock runs on."""

from dataclasses import dataclass

import numpy as np

from decoder_server.blocks.ingest.choose import Choice
from decoder_server.blocks.ingest.clocks import (
    COMMON_TICKS_S,
    ask_for_time_unit,
    in_another_unit,
    stated_rates_hz,
    stated_tick_s,
)
from decoder_server.blocks.ingest.neural import Neural
from decoder_server.blocks.ingest.values import is_whole
from decoder_server.errors import UserError

_MAX_RATE_HZ = 1000  # no unit keeps this up
_USUAL_RATES_HZ = (0.15, 200)
_RIG_RATES_HZ = (1e4, 2e4, 24414.0625, 25e3, 3e4, 32e3, 4e4, 44.1e3, 48e3, 5e4)
_LONGEST_SHORT_WAIT_S = 0.5  # even slow units sometimes fire sooner than this
_HOURS_S = 10_000  # and in a recording this long, five times sooner; else it is in milliseconds


@dataclass
class Survey:
    """What one pass over the spikes shows. Times are in the file's unit."""

    spans: list[tuple[float, float]]  # the first and last spike of each part
    total: int = 0
    units: int = 0
    fractions: bool = False
    short_wait: float = 0.0  # one interval in 20 is shorter; 0 if there are too few to say
    restart: tuple[float, float] | None = None  # from and to where most trains step back

    @property
    def last(self) -> float:
        return max(last for _, last in self.spans)

    @property
    def duration(self) -> float:
        return sum(max(last - first, 0) for first, last in self.spans)

    def rate_hz(self, tick_s: float) -> float:
        return self.total / self.units / max(self.duration * tick_s, 1e-12)


def survey_spikes(neural: Neural) -> Survey:
    survey, waits, restarts, busy = Survey([]), [np.zeros(0)], [], 0
    for trains in neural.parts:
        first, last = np.inf, -np.inf
        for train in (train for train in trains if len(train)):
            first, last = min(first, train.min()), max(last, train.max())
            survey.total += len(train)
            survey.fractions = survey.fractions or not is_whole(train)
            steps = np.diff(train)
            waits.append(np.diff(np.sort(train[:500])))
            busy += len(train) >= 10
            # In a train that was never sorted, every other step goes back.
            if len(train) >= 10 and 0 < (steps < 0).mean() < 0.3:
                at = steps.argmin()
                least = min(0.05 * np.ptp(train), 10 * np.median(steps))  # more than jitter
                restarts += [(train[at], train[at + 1])] * bool(-steps[at] > least)
        survey.spans.append((first, last))
        survey.units = max(survey.units, len(trains))
    if not survey.total:
        raise UserError(f"{neural.source.place} has no spikes. Name others with --map counts=NAME.")
    if (pooled := np.concatenate(waits)).astype(bool).sum() >= 100:
        survey.short_wait = float(np.quantile(pooled[pooled > 0], 0.05))
    if len(restarts) > busy / 2:
        survey.restart = (max(a for a, _ in restarts), min(b for _, b in restarts))
    return survey


def plain_tick_s(survey: Survey, neural: Neural, choice: Choice) -> float | None:
    """Seconds in one unit of the spike times, if no other clock is needed to tell."""
    stated = stated_tick_s(neural.source, choice)
    if stated and stated == choice.options.tick_s:
        too_fast = survey.rate_hz(stated) > _MAX_RATE_HZ and survey.total > 20 * survey.units
        if not too_fast or stated == 1:
            return stated
        fits = (tick for tick in (1.0, 1e-3) if survey.short_wait * tick < _LONGEST_SHORT_WAIT_S)
        return in_another_unit(neural.source, next(fits, 1.0), choice)
    wait_s, duration_s = (span * (stated or 1.0) for span in (survey.short_wait, survey.duration))
    if wait_s > _LONGEST_SHORT_WAIT_S / (5 if duration_s > _HOURS_S else 1):
        return None
    slow = survey.duration > 60 and survey.rate_hz(1.0) < _USUAL_RATES_HZ[0]
    doubtful = slow or (not survey.fractions and survey.last > 5)
    return stated or (None if doubtful else 1.0)


def tick_s_beside(
    survey: Survey, ends_s: list[float], moves: bool, neural: Neural, choice: Choice
) -> float:
    """The unit in which the spikes end with the other clocks; else ask, and try a likely one.

    `moves` says that the movement is among those clocks. Trials alone do not overrule NWB's
    seconds, as they need not fill the recording.
    """
    source = neural.source

    def ends_within(share: float, tick_s: float) -> bool:
        return any(abs(survey.last * tick_s / end_s - 1) < share for end_s in ends_s)

    if ends_within(0.5, 1.0) and (survey.fractions or stated_tick_s(source, choice)):
        return 1.0
    if ends_within(0.01, 1e-3) and (moves or not source.first.file.lower().endswith(".nwb")):
        return in_another_unit(source, 1e-3, choice)
    low, high = _USUAL_RATES_HZ
    for rate_hz, stated in () if survey.fractions else stated_rates_hz(choice):
        usual = rate_hz > 5000 and low < survey.rate_hz(1 / rate_hz) < high
        if ends_within(0.1, 1 / rate_hz) if ends_s else usual:
            choice.take(stated, f"the spikes' sampling rate, {rate_hz:,.10g} Hz,")
            return 1 / rate_hz
    why = (
        f"as seconds it lasts {survey.duration:,.0f} s, at {survey.rate_hz(1):.2g} spikes/s a unit"
    )
    # Rigs' rates lie close together, and the wrong one would stretch the spikes against the hand.
    ticks_s = COMMON_TICKS_S | {f"{rate_hz:.10g}Hz": 1 / rate_hz for rate_hz in _RIG_RATES_HZ}
    if exact := [unit for unit, tick_s in ticks_s.items() if ends_within(0.01, tick_s)]:
        return ask_for_time_unit(source, why, exact, choice, shown=True)
    likely = [unit for unit, tick_s in COMMON_TICKS_S.items() if ends_within(0.5, tick_s)]
    likely = likely or [u for u, s in COMMON_TICKS_S.items() if low < survey.rate_hz(s) < high]
    return ask_for_time_unit(source, why, likely or ["s"], choice)


def check_runs_on(
    survey: Survey, tick_s: float, ends_s: list[float], neural: Neural, choice: Choice
) -> None:
    """Two recordings on one clock would be summed. Merged units step back too, but end as the
    movement does."""
    if not survey.restart or choice.options.as_is:
        return
    before, after = (time * tick_s for time in survey.restart)
    ends_alike = any(abs(survey.last * tick_s / end_s - 1) < 0.02 for end_s in ends_s)
    if not (ends_alike and before - after > 0.8 * survey.duration * tick_s):
        raise UserError(
            f"{neural.source.place}: the spike clock steps back, from {before:,.4g} s to "
            f"{after:,.4g} s, so it restarts and the parts would be summed. Save each part as a "
            f"file of its own, or put all the times on one clock."
        )
