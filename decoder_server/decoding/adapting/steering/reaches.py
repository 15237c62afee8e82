"""The lab's own task, as a closed-loop block shows it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from decoder_server.blocks.block import Array, Block
from decoder_server.decoding.adapting.steering.trace import Trace
from decoder_server.errors import UserError

_FEWEST_REACHES, _FEWEST_ARRIVALS = 5, 3
_USUAL_DWELL_S, SHORTEST_CLICK_S = 0.5, 0.2
_SMALLER = 0.7
_LONGEST_S = 12.0  # of a simulated trial


@dataclass(frozen=True, eq=False)
class Reaches:
    """R reaches. To select by click takes a while on the target too, and counts as a dwell."""

    offsets: Array  # R × D, from the cursor to the target as each began
    radii: Array  # R
    square: bool  # the targets are a grid's cells
    dwell_s: float
    timeout_s: float
    observed_s: float  # the mean time that they took
    notes: list[str]  # what had to be assumed
    by_click: bool = False  # a trial fails if the cursor has left the target when the click comes

    @property
    def distance(self) -> float:
        return float(np.median(np.linalg.norm(self.offsets, axis=1)))

    @property
    def radius(self) -> float:
        return float(np.median(self.radii))

    def by_dwell(self) -> "Reaches":
        """A test of holding still: the same reaches, to dwell on smaller targets."""
        return replace(self, by_click=False, dwell_s=_USUAL_DWELL_S, radii=_SMALLER * self.radii)


def find_reaches(trace: Trace, blocks: Sequence[Block]) -> Reaches:
    stated, notes = _stated_task(blocks), []
    square = stated.get("kind") == "grid"
    away = np.linalg.norm(trace.target - trace.cursor, np.inf if square else 2, axis=1)
    moves_on = trace.moves_on
    firsts = np.flatnonzero(moves_on & ~np.roll(moves_on, 1))
    lasts = np.flatnonzero(~moves_on & np.roll(moves_on, 1))
    if len(firsts) < _FEWEST_REACHES:
        raise UserError(
            f"The block has {len(firsts)} reaches that the subject steered, and tuning needs at "
            f"least {_FEWEST_REACHES}. Collect 20 or more under brain control, with no assist."
        )
    verdicts = _verdicts(trace, firsts, lasts)
    radii = trace.radius[lasts]
    if not (stated_radii := radii[radii > 0]).size:
        # No trial that succeeded ended outside the target.
        ends = away[lasts][verdicts != 0] if (verdicts != 0).any() else away[lasts]
        stated_radii = np.quantile(ends, [0.95 if (verdicts == 1).any() else 0.8])
        notes.append(f"The block gives no radius; took {stated_radii[0]:.3g}, by where trials end.")
    radii = np.where(radii > 0, radii, np.median(stated_radii))

    on = [away[a : b + 1] <= radius for a, b, radius in zip(firsts, lasts, radii, strict=True)]
    real = away[firsts] > radii
    # With no dwell, a trial may end on the very step that arrives, which no row shows.
    ended_on = away[lasts] <= radii + 1.5 * np.abs(away[lasts] - away[lasts - 1])
    arrived = ended_on | [flags.any() for flags in on]
    if (arrived & real).sum() < _FEWEST_ARRIVALS:
        raise UserError(
            "The cursor hardly ever reaches a target, so the block does not show how the subject "
            "stops. Collect one with a gain, or a target size, at which most trials succeed."
        )
    stays_s = np.array([np.argmin(np.append(flags[::-1], False)) for flags in on]) * trace.bin_s
    times_s = (lasts + 1 - firsts) * trace.bin_s
    # With no verdict, a trial that ends on the target and early is a success.
    early = times_s < times_s.max() - trace.bin_s / 2
    hit = np.where(np.isnan(verdicts), ended_on & early, verdicts == 1) & real
    if stated.get("select") == "dwell":
        dwell_s = stated["dwell_s"]
    elif hit.any():
        dwell_s = float(np.median(stays_s[hit]))
    else:
        dwell_s = _USUAL_DWELL_S
        notes.append(f"No trial succeeded, so the dwell was taken to be {dwell_s:g} s.")
    unfinished = ~ended_on | (stays_s < dwell_s - 2 * trace.bin_s)
    timed_out = np.where(np.isnan(verdicts), unfinished, verdicts == 0)[~early].any()
    timeout_s = stated.get("timeout_s") or times_s.max() * (1 if timed_out else 2)
    offsets = (trace.target - trace.cursor)[firsts]
    timeout_s = min(timeout_s, _LONGEST_S + dwell_s)
    observed_s = float(times_s[real].mean())
    by_click = stated.get("select") == "click" and not stated.get("practice")
    if by_click:  # or a quick clicker is tuned to hit targets in passing, and cannot stop on them
        dwell_s = max(dwell_s, SHORTEST_CLICK_S)
    return Reaches(
        offsets[real], radii[real], square, dwell_s, timeout_s, observed_s, notes, by_click
    )


def _verdicts(trace: Trace, firsts: Array, lasts: Array) -> Array:
    """1, 0 or NaN for each reach. A task says so on its last bin, or after it in the same trial."""
    verdicts = np.full(len(firsts), np.nan)
    for i, (last, stop) in enumerate(zip(lasts, [*firsts[1:], len(trace.age)], strict=True)):
        said = trace.success[last:stop][trace.trial[last:stop] == trace.trial[last]]
        if (said := said[np.isfinite(said)]).size:
            verdicts[i] = said[-1]
    return verdicts


def _stated_task(blocks: Sequence[Block]) -> dict[str, Any]:
    """The options of the last built-in task that the blocks record, if any."""
    try:
        events = [event for block in blocks for event in block.meta.get("events", ())]
        tasks = [event.get("options") or {} for event in events if event.get("kind") == "task"]
        task = next(task for task in reversed(tasks) if task.get("kind"))
        return dict(task) if 0 <= task["dwell_s"] < np.inf and task["timeout_s"] > 0 else {}
    except (StopIteration, LookupError, TypeError, AttributeError):  # a file may hold any notes
        return {}
