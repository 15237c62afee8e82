"""How well the cursor was steered, trial by trial. docs/closed-loop.md defines each score."""

import math

import numpy as np

from decoder_server.blocks import Block
from decoder_server.blocks.block import Array
from decoder_server.control.storage.folder import Json
from decoder_server.decoding.fitting.scores import angle_error_deg, known_rows
from decoder_server.errors import UserError

ASSUMED_RADIUS_SHARE = 0.2  # of the distance to the target, where the task gives no radius
_MEANS = ("time_to_target_s", "path_efficiency", "angle_error_deg", "throughput_bits_s")


def block_scores(block: Block, radius: float | None = None) -> Json:
    """The block's figures come from its whole, unassisted trials alone."""
    if block.cursor is None or block.target is None or not block.trials():
        raise UserError(
            "Scores need trials, targets and a cursor. Have the task send trial and target, while "
            "it sends position or a decoder runs."
        )
    usable = block.reaching & known_rows(block.target) & known_rows(block.cursor)
    judged = block.success is not None and bool(np.isfinite(block.success).any())
    trials = [
        _trial_scores(block, trial, trial.start + np.flatnonzero(usable[trial]), radius, judged)
        for trial in block.trials()
        if usable[trial].any()
    ]
    whole = [trial for trial in trials if trial["complete"]]
    own = [trial for trial in whole if not trial["assisted"]]
    return {
        "trials": len(own),
        "assisted_trials": len(whole) - len(own),
        "success_rate": _mean([trial["success"] for trial in own]),
        **{name: _mean([trial[name] for trial in own]) for name in _MEANS},
        "per_trial": trials,
    }


def _trial_scores(
    block: Block, trial: slice, rows: Array, radius: float | None, judged: bool
) -> Json:
    assert block.cursor is not None and block.target is not None and block.trial is not None
    rows = rows[(block.target[rows] == block.target[rows[0]]).all(axis=1).cumprod() > 0]
    path, target = block.cursor[rows], block.target[rows[0]]
    away = np.linalg.norm(target - path, axis=1)
    if radius is None and block.radius is not None and block.radius[rows[0]] > 0:
        radius = float(block.radius[rows[0]])
    radius = radius or ASSUMED_RADIUS_SHARE * float(away[0])
    inside = away <= radius

    verdicts = block.success[trial] if block.success is not None else np.empty(0)
    verdicts = verdicts[np.isfinite(verdicts)]
    success = bool(verdicts[-1] if len(verdicts) else inside.any())
    cut_at_end = trial.stop == len(block) and not len(verdicts) and (judged or not success)
    cut_at_start = rows[0] == 0 and block.phase is not None and "hold" in block.phase
    assisted = block.assist is not None and bool((block.assist[trial] > 0).any())

    entries = np.flatnonzero(inside[1:] & ~inside[:-1]) + 1
    # A task that judges has a dwell, so the entry that counts is the one that lasted.
    end = int(entries[-1 if len(verdicts) else 0]) if success and len(entries) else None
    steps = np.diff(path[: None if end is None else end + 1], axis=0)
    outside = ~inside[: len(steps)]
    scores: Json = dict.fromkeys(_MEANS)
    if outside.any():
        scores["angle_error_deg"] = angle_error_deg(
            steps[outside], (target - path[: len(steps)])[outside]
        )
    if (
        end is not None
        and (time_s := (block.seq[rows[end]] - block.seq[rows[0]]) * block.bin_s) > 0
    ):
        scores["time_to_target_s"] = float(time_s)
        straight = np.linalg.norm(path[end] - path[0])
        scores["path_efficiency"] = float(straight / np.linalg.norm(steps, axis=1).sum())
        if radius:  # Fitts's index of difficulty, in Shannon's form
            scores["throughput_bits_s"] = math.log2(1 + away[0] / (2 * radius)) / float(time_s)
    return {
        "trial": int(block.trial[trial.start]),
        "target": target.tolist(),
        "radius": radius,
        "complete": not (cut_at_start or cut_at_end),
        "assisted": assisted,
        "success": success,
    } | scores


def _mean(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.mean(known)) if known else None
