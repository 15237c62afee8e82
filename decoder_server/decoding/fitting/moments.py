"""Sums of products: all that a linear method needs of its data.

They add over folds and over batches, so one pass serves cross-validation, SmoothBatch and masking.
"n" is the number of bins; "xx", "xy" and "yy" are the sums for inputs x and regressors y.
"""

from contextlib import suppress

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.errors import UserError

Moments = dict[str, Array]

MIN_PENALTY = 1e-6  # a channel that is left out has no variance of its own
WIDE = 1400  # more columns than this are summed and solved in single precision


def precision(width: int) -> np.dtype[np.floating]:
    return np.dtype("f4" if width > WIDE else "f8")


def total(folds: list[Moments]) -> Moments:
    return {name: sum((fold[name] for fold in folds[1:]), folds[0][name]) for name in folds[0]}


def blend(old: Moments, new: Moments, keep: float) -> Moments:
    """`keep` of the old and the rest of the new, whatever number of bins each rests on."""
    # A weighted mean is as precise as a plain mean of this many bins.
    n = 1 / (keep**2 / old["n"] + (1 - keep) ** 2 / new["n"])
    of_old, of_new = float(n * keep / old["n"]), float(n * (1 - keep) / new["n"])
    return {name: of_old * old[name] + of_new * new[name] for name in old}


def without(moments: Moments, kept: Array) -> Moments:
    """The moments had some inputs been zero. `kept` is M + 1 flags."""
    result = dict(moments)
    for name in {"xx", "xy", "x2"} & set(moments):
        flags = np.resize(kept, len(moments[name]))
        result[name] = (moments[name].T * flags).T * (flags if name == "xx" else 1)
    return result


def ridge(gram: Array, cross: Array, penalty: Array | float) -> Array:
    """Solve (gram + diag(penalty)) · weights = cross."""
    from scipy.linalg import LinAlgError, cho_factor, cho_solve

    for kind in dict.fromkeys([precision(len(gram)), np.dtype(float)]):
        matrix = gram.astype(kind)
        matrix[np.diag_indices_from(matrix)] += penalty
        with suppress(LinAlgError):
            factor = cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)
            return np.asarray(cho_solve(factor, cross.astype(kind), check_finite=False), float)
    raise UserError(
        "The fit does not converge: some channels are sums of others. "
        "Raise regularization, or leave it to cross-validation."
    )


def inverse(gram: Array) -> Array:
    """Pseudo-inverse of one Gram matrix or a stack, whatever the units of its columns."""
    scale = np.sqrt(np.maximum(np.diagonal(gram, axis1=-2, axis2=-1), 0))
    scale = np.divide(1, scale, out=np.zeros(scale.shape), where=scale > 0)
    scales = scale[..., :, None] * scale[..., None, :]
    return np.asarray(np.linalg.pinv(gram * scales, rcond=1e-9, hermitian=True) * scales)
