"""What the held-out output says of a decoder."""

from collections.abc import Mapping
from typing import NotRequired, TypedDict

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting.dataset import moving
from decoder_server.decoding.fitting.scores import angle_error_deg, known_rows, r2, unit

_CHANCE_P = 0.005  # strict, since the settings were chosen on the same folds
_LEAST_T = 4.0  # folds train on each other, so noise alone gives a wider t than the tables say
_PIECES, _SHORTEST_PIECE_S = 20, 1.0
_PROMISING_R2 = 0.35


class Scores(TypedDict):
    r2: float | None
    angle_error_deg: float | None
    better_than_chance: bool
    bins: int
    accuracy: NotRequired[float]  # of discrete movements


def held_out_scores(
    output: Array, velocity: Array, piece: Array, bin_s: float, movements: dict[str, list[float]]
) -> Scores:
    """For T × D output, already moved later by the lead. NaN velocities are not scored."""
    known, fast = known_rows(velocity), moving(velocity)
    explained = r2(output, velocity)
    covary = _covary(output[known], velocity[known], _cut(piece[known], bin_s))
    scores: Scores = {
        "r2": explained,
        "angle_error_deg": angle_error_deg(output[fast], velocity[fast]),
        "better_than_chance": bool(explained and explained > 0 and covary),
        "bins": int(known.sum()),
    }
    if movements and fast.any():
        directions = unit(np.array(list(movements.values()))).T
        named, meant = (np.argmax(v[fast] @ directions, axis=1) for v in (output, velocity))
        scores["accuracy"] = float(np.mean(named == meant))
    return scores


def chance_warnings(scores: Scores) -> list[str]:
    if scores["better_than_chance"]:
        return []
    if (scores["r2"] or 0) > _PROMISING_R2:
        return [
            "This decoder may be no better than chance: too little was held out to tell. "
            "Record more trials."
        ]
    return [
        "This decoder is no better than chance on held-out data. Check that the counts and the "
        "kinematics are aligned in time and that the channels carry signal, or record more trials."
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


def _covary(output: Array, velocity: Array, piece: Array) -> bool:
    """A t test that output and velocity covary. Bins are not independent; pieces are."""
    from scipy.special import stdtrit

    if len(np.unique(piece)) < 2:
        return False
    products = ((output - output.mean(axis=0)) * (velocity - velocity.mean(axis=0))).sum(axis=1)
    bins = np.bincount(piece)
    means = np.bincount(piece, products)[bins > 0] / bins[bins > 0]
    error = means.std(ddof=1) / np.sqrt(len(means))
    return bool(means.mean() > error * max(stdtrit(len(means) - 1, 1 - _CHANCE_P), _LEAST_T))
