"""What a decoder keeps beside its model: tuning to show, and knowledge to adapt from."""

from typing import Any

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.fitting.channels import Inputs, chunks, features
from decoder_server.decoding.fitting.dataset import moving
from decoder_server.decoding.fitting.factors import Factors
from decoder_server.decoding.fitting.moments import WIDE, Moments, inverse
from decoder_server.decoding.fitting.scores import known_rows, unit
from decoder_server.decoding.runtime.guard import Guard

Extras = dict[str, Array]

_WIDEST_DOUBLE = 520  # a larger Gram matrix is stored in half the room


def describe(
    counts: Array, velocity: Array, compass: Array, sqrt: bool, guard: Guard | None
) -> dict[str, Array]:
    """Tuning in counts a bin, from T × N counts and the T × D velocity that each bin leads."""
    known, fast = known_rows(velocity), moving(velocity)
    velocity = np.nan_to_num(velocity)
    regressors = np.column_stack([velocity, known])
    nearest = np.argmax(velocity @ compass.T, axis=1)
    groups = np.eye(len(compass))[nearest] * fast[:, None]
    groups = groups[:, groups.sum(axis=0) >= max(0.1 * fast.sum() / len(compass), 1)]
    both = np.hstack([regressors, groups])
    sums, (level, square) = (
        np.zeros((both.shape[1], counts.shape[1])),
        np.zeros((2, counts.shape[1])),
    )
    for rows in chunks(counts):
        bounded = features(counts[rows], sqrt, guard) ** (2 if sqrt else 1)
        sums += both[rows].T @ bounded
        level += bounded.sum(axis=0) / len(counts)
        square += np.einsum("ti,ti->i", bounded, bounded) / len(counts)
    cross, curves = np.split(sums, [regressors.shape[1]])
    gram = regressors.T @ regressors
    return {
        "baseline": level,
        "std": np.sqrt(np.maximum(square - level**2, 0)),
        "tuning": (inverse(gram) @ cross)[:-1].T,
        "typical_speed": np.array(
            np.linalg.norm(velocity[fast], axis=1).sum() / max(fast.sum(), 1)
        ),
        "curve_directions": unit(groups.T @ unit(velocity)),
        "curve_counts": (curves / groups.sum(axis=0)[:, None]).astype(np.float32),
        "velocity_covariance": np.atleast_2d(np.cov(velocity[known].T, bias=True)),
    }


def redescribe(old: dict[str, Array], new: dict[str, Array], keep: float) -> dict[str, Array]:
    """`keep` of an old description and the rest of a new one, as far as the new one reaches."""
    before, now = keep * old["velocity_covariance"], (1 - keep) * new["velocity_covariance"]
    curves = old["curve_counts"].copy()
    for direction, counts in zip(new["curve_directions"], new["curve_counts"], strict=True):
        nearest = np.argmax(cosines := old["curve_directions"] @ direction)
        if cosines[nearest] > 0.95:
            curves[nearest] = keep * curves[nearest] + (1 - keep) * counts
    return {
        "baseline": keep * old["baseline"] + (1 - keep) * new["baseline"],
        "std": np.sqrt(keep * old["std"] ** 2 + (1 - keep) * new["std"] ** 2),
        "tuning": (old["tuning"] @ before + new["tuning"] @ now) @ inverse(before + now),
        "curve_counts": curves,
        "velocity_covariance": before + now,
    }


def pack(
    inputs: Inputs | None = None, sums: Moments | None = None, factors: Factors | None = None
) -> dict[str, Array]:
    width = len(sums.get("xx", ())) if sums else 0
    if width > WIDE:  # they would take over 8 MB
        sums = None
    elif sums and width > _WIDEST_DOUBLE:
        sums = sums | {"xx": sums["xx"].astype(np.float32)}
    groups = {
        "inputs": vars(inputs) if inputs else {},
        "moments": sums or {},
        "factors": vars(factors) if factors else {},
    }
    return {
        f"{group}.{name}": np.asarray(array)
        for group, arrays in groups.items()
        for name, array in arrays.items()
        if array is not None
    }


def stored_inputs(decoder: Decoder) -> Inputs | None:
    return Inputs(**arrays) if (arrays := _group(decoder, "inputs.")) else None


def stored_moments(decoder: Decoder) -> Moments | None:
    return _group(decoder, "moments.") or None


def stored_factors(decoder: Decoder) -> Factors | None:
    return Factors(**arrays) if (arrays := _group(decoder, "factors.")) else None


def _group(decoder: Decoder, prefix: str) -> dict[str, Any]:
    return {k.removeprefix(prefix): v for k, v in decoder.extras.items() if k.startswith(prefix)}
