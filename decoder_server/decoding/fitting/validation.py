"""What the held-out output says of a decoder."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting.chance import chance_r2, time_course
from decoder_server.decoding.fitting.dataset import moving
from decoder_server.decoding.fitting.doubts import never_rested, too_little_data
from decoder_server.decoding.fitting.method import Fitted
from decoder_server.decoding.fitting.order import drift_could_explain
from decoder_server.decoding.fitting.prepared import Prepared
from decoder_server.decoding.fitting.scores import angle_error_deg, known_rows, r2, unit
from decoder_server.decoding.info import Scores

_CHANCE_P = 0.005  # strict, since the settings were chosen on the same folds
_LEAST_T = 4.0  # folds train on each other, so noise alone gives a wider t than the tables say
_PIECES, _SHORTEST_PIECE_S = 20, 1.0
_PROMISING_R2 = 0.35

_TOO_FEW_TO_TELL = (
    "This decoder may be no better than chance: too little was held out to tell. "
    "Record more trials."
)
_DRIFT_OR_TUNING = (
    "The trials are in blocked order, with each target's in a run, so slow drift in the rates "
    "cannot be told from tuning, and this decoder may be no better than chance. Record the "
    "targets in mixed order."
)


class Verdict(NamedTuple):
    scores: Scores
    warnings: list[str]


def judge(fitted: Fitted, prepared: Prepared, one_fold: bool = False) -> Verdict:
    """The held-out scores, of the first fold alone if asked, and the reasons to doubt them."""
    data = prepared.data
    rows = known_rows(fitted.held_out) & ((data.fold == 0) | (not one_fold))
    velocity = np.where(rows[:, None], data.velocity, np.nan)
    scores = _scores(fitted.held_out, velocity, prepared, chance_r2(fitted, prepared, velocity))

    if drift_could_explain(prepared, fitted.method.lead_s):
        scores["better_than_chance"] = False
        return Verdict(scores, [_DRIFT_OR_TUNING])
    scarce = [] if fitted.prior_weight else too_little_data(data, scores["r2"] or 0.0)
    if not scores["better_than_chance"]:
        return Verdict(scores, scarce + chance_warnings(scores))
    return Verdict(scores, never_rested(data) + scarce)


def _scores(output: Array, velocity: Array, prepared: Prepared, chance: float) -> Scores:
    """For T × D output, already moved later by the lead. NaN velocities are not scored."""
    known, fast = known_rows(velocity), moving(velocity)
    explained = r2(output, velocity)
    piece = _cut(prepared.piece[known], prepared.data.bin_s)
    covary = _covary(output[known], velocity[known], piece, prepared.data.age[known])
    scores: Scores = {
        "r2": explained,
        "chance_r2": chance,
        "angle_error_deg": angle_error_deg(output[fast], velocity[fast]),
        "better_than_chance": bool(explained and explained > chance and covary),
        "bins": int(known.sum()),
    }
    if (movements := prepared.meant.movements) and fast.any():
        directions = unit(np.array(list(movements.values()))).T
        named, meant = (np.argmax(v[fast] @ directions, axis=1) for v in (output, velocity))
        scores["accuracy"] = float(np.mean(named == meant))
    return scores


def chance_warnings(scores: Scores) -> list[str]:
    """For scores that did not beat chance."""
    chance = scores.get("chance_r2", 0.0)
    if (scores["r2"] or 0) - chance > _PROMISING_R2:
        return [_TOO_FEW_TO_TELL]
    level = f", where shuffled trials give an R² of {chance:.2f}" if chance >= 0.01 else ""
    return [
        f"This decoder is no better than chance on held-out data{level}. Check that the counts "
        f"and the kinematics are aligned in time and that the channels carry signal, or record "
        f"more trials."
    ]


def unscored(scores: Mapping[str, object]) -> Scores:
    """The scores of a child for which nothing was held out: only its parent's verdict."""
    verdict = bool(scores.get("better_than_chance"))
    return {"r2": None, "angle_error_deg": None, "better_than_chance": verdict, "bins": 0}


def _cut(piece: Array, bin_s: float) -> Array:
    """Long pieces in parts: the few of one fold could not prove even a perfect decoder."""
    length = max(len(piece) // _PIECES, round(_SHORTEST_PIECE_S / bin_s), 1)
    place = np.arange(len(piece)) - np.searchsorted(piece, piece)  # pieces come in order
    left = np.bincount(piece)[piece] - place
    return np.cumsum((place == 0) | ((place % length == 0) & (left >= length)))


def _covary(output: Array, velocity: Array, piece: Array, age: Array) -> bool:
    """A t test that output and velocity covary more than they would in shuffled trials.

    Bins are not independent; pieces are.
    """
    from scipy.special import stdtrit

    if len(np.unique(piece)) < 2:
        return False
    own_output, own_velocity = (v - time_course(v, age) for v in (output, velocity))
    products = (own_output * own_velocity).sum(axis=1)
    bins = np.bincount(piece)
    means = np.bincount(piece, products)[bins > 0] / bins[bins > 0]
    error = means.std(ddof=1) / np.sqrt(len(means))
    return bool(means.mean() > error * max(stdtrit(len(means) - 1, 1 - _CHANCE_P), _LEAST_T))
