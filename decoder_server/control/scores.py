"""How well the cursor was steered, trial by trial. docs/closed-loop.md defines each score."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from decoder_server.blocks import Block
from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting.scores import angle_error_deg, known_rows
from decoder_server.errors import UserError

ASSUMED_RADIUS_SHARE = 0.2  # of the distance to the target, where the task gives no radius
_MEANS = ("time_to_target_s", "path_efficiency", "angle_error_deg", "throughput_bits_s")


@dataclass(slots=True)
class Trial:
    trial: int
    target: list[float]
    radius: float
    complete: bool
    assisted: bool
    success: bool
    duration_s: float  # all of the trial, less its pauses
    cells: int | None  # along each side, on a grid
    time_to_target_s: float | None = None
    path_efficiency: float | None = None
    angle_error_deg: float | None = None
    throughput_bits_s: float | None = None


def block_scores(block: Block, radius: float | None = None) -> dict[str, Any]:
    """The block's figures come from its whole, unassisted trials alone."""
    if block.cursor is None or block.target is None or not block.trials():
        raise UserError(
            "Scores need trials, targets and a cursor. Have the task send trial and target, while "
            "it sends position or a decoder runs."
        )
    trials = score_trials(block, radius)
    whole = [trial for trial in trials if trial.complete]
    own = [trial for trial in whole if not trial.assisted]
    return {
        "trials": len(own),
        "assisted_trials": len(whole) - len(own),
        "success_rate": mean([trial.success for trial in own]),
        **{name: mean([getattr(trial, name) for trial in own]) for name in _MEANS},
        "bit_rate": bit_rate(own),
        "per_trial": [asdict(trial) for trial in trials],
    }


def score_trials(block: Block, radius: float | None = None) -> list[Trial]:
    """Each trial that has a reach. The block must have trials, targets and a cursor."""
    assert block.cursor is not None and block.target is not None
    usable = block.reaching & known_rows(block.target) & known_rows(block.cursor)
    judged = block.success is not None and bool(np.isfinite(block.success).any())
    return [
        _score(block, trial, trial.start + np.flatnonzero(usable[trial]), radius, judged)
        for trial in block.trials()
        if usable[trial].any()
    ]


def bit_rate(trials: Sequence[Trial]) -> float | None:
    """Of those on a grid, in bit/s (Pandarinath et al. 2017). A time-out counts as wrong."""
    bits = seconds = 0.0
    for trial in trials:
        if trial.cells:
            bits += math.log2(trial.cells**2 - 1) * (1 if trial.success else -1)
            seconds += trial.duration_s
    return max(bits, 0) / seconds if seconds else None


def mean(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) / len(known) if known else None


def _score(block: Block, trial: slice, rows: Array, radius: float | None, judged: bool) -> Trial:
    assert block.cursor is not None and block.target is not None and block.trial is not None
    rows = rows[(block.target[rows] == block.target[rows[0]]).all(axis=1).cumprod() > 0]
    path, target = block.cursor[rows], block.target[rows[0]]
    away = np.linalg.norm(target - path, axis=1)
    task = _built_in_task(block, trial.start)
    cells = task["options"].get("cells") if task else None
    if radius is None and block.radius is not None and block.radius[rows[0]] > 0:
        radius = float(block.radius[rows[0]])
    radius = radius or ASSUMED_RADIUS_SHARE * float(away[0])
    inside = (np.abs(target - path).max(axis=1) if cells else away) <= radius

    verdicts = block.success[trial] if block.success is not None else np.empty(0)
    verdicts = verdicts[np.isfinite(verdicts)]
    success = bool(verdicts[-1] if len(verdicts) else inside.any())
    if task:
        cut = not len(verdicts) or (rows[0] == 0 and bool(task.get("midway")))
        # It is clocked by the bins that came, and a stop turns its reach into a delay.
        clock = np.arange(len(rows))
        stopped = ~block.reaching[rows[0] : rows[-1]]
    else:
        cut = trial.stop == len(block) and not len(verdicts) and (judged or not success)
        cut |= rows[0] == 0 and block.phase is not None and "hold" in block.phase
        clock, stopped = block.seq[rows] - block.seq[rows[0]], np.zeros(0, bool)
    scored = Trial(
        int(block.trial[trial.start]),
        target.tolist(),
        radius,
        complete=not cut,
        assisted=block.assist is not None and bool((block.assist[trial] > 0).any()),
        success=success,
        duration_s=float((trial.stop - trial.start - stopped.sum()) * block.bin_s),
        cells=cells,
    )
    entries = np.flatnonzero(inside[1:] & ~inside[:-1]) + 1
    # A task that judges has a dwell, so the entry that counts is the one that lasted.
    end = int(entries[-1 if len(verdicts) else 0]) if success and len(entries) else None
    _measure(scored, path, inside, end, clock * block.bin_s)
    return scored


def _measure(trial: Trial, path: Array, inside: Array, end: int | None, time_s: Array) -> None:
    """Fill in the measures of a T × D path, whose row `end` entered the target."""
    steps = np.diff(path[: None if end is None else end + 1], axis=0)
    outside, to_go = ~inside[: len(steps)], trial.target - path[: len(steps)]
    if outside.any():
        trial.angle_error_deg = angle_error_deg(steps[outside], to_go[outside])
    if end is None or time_s[end] <= 0:
        return
    trial.time_to_target_s = float(time_s[end])
    straight = np.linalg.norm(path[end] - path[0])
    trial.path_efficiency = float(straight / np.linalg.norm(steps, axis=1).sum())
    if trial.radius:  # Fitts's index of difficulty, in Shannon's form
        difficulty = math.log2(1 + np.linalg.norm(to_go[0]) / (2 * trial.radius))
        trial.throughput_bits_s = difficulty / trial.time_to_target_s


def _built_in_task(block: Block, row: int) -> dict[str, Any] | None:
    """The event that announced the built-in task of this row, if it had one."""
    try:
        events = [e for e in block.meta["events"] if e["kind"] == "task" and e["bin"] <= row]
        return events[-1] if events[-1]["options"].get("kind") else None
    except (LookupError, TypeError, AttributeError):  # an uploaded file's notes may be anything
        return None
