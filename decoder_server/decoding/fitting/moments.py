"""Sums of products: all that a linear method needs of its data.

They add over folds and over batches, so one pass serves cross-validation, SmoothBatch and masking.
"n" is the number of bins; "xx", "xy" and "yy" are the sums for inputs x and regressors y.
"""

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting.scores import known_rows
from decoder_server.errors import UserError

Moments = dict[str, Array]

MIN_PENALTY = 1e-6  # a channel that is left out has no variance of its own
_CHUNK_ROWS = 4096


class Design:
    """T × P columns, whose costly products are kept while the regressors change."""

    def __init__(self, columns: Array, fold: Array) -> None:
        self._columns = columns
        self._rows = [np.flatnonzero(fold == f) for f in range(fold.max() + 1)]
        self._grams = [self._gram(rows) for rows in self._rows]

    def moments(self, regressors: Array, width: int | None = None) -> list[Moments]:
        """For each fold, over the first `width` columns and the rows with no NaN regressor."""
        known = known_rows(regressors)
        filled = np.where(known[:, None], regressors, 0)
        folds = []
        for rows, gram in zip(self._rows, self._grams, strict=True):
            good, bad = rows[known[rows]], rows[~known[rows]]
            if len(bad) < len(good):
                xx = gram[:width, :width] - self._gram(bad, width)
            else:
                xx = self._gram(good, width)
            xy = np.zeros((len(xx), filled.shape[1]))
            for part in _parts(good):
                xy += self._columns[part, :width].T @ filled[part]
            yy = filled[good].T @ filled[good]
            folds.append({"n": np.array(float(len(good))), "xx": xx, "xy": xy, "yy": yy})
        return folds

    def _gram(self, rows: Array, width: int | None = None) -> Array:
        gram = np.zeros((self._columns[:0, :width].shape[1],) * 2)
        for part in _parts(rows):
            columns = self._columns[part, :width].astype(float, copy=False)
            gram += columns.T @ columns
        return gram


def _parts(rows: Array) -> list[Array]:
    return [rows[start : start + _CHUNK_ROWS] for start in range(0, len(rows), _CHUNK_ROWS)]


def total(folds: list[Moments]) -> Moments:
    return {name: sum((fold[name] for fold in folds[1:]), folds[0][name]) for name in folds[0]}


def blend(old: Moments, new: Moments, keep: float) -> Moments:
    """`keep` of the old and the rest of the new, whatever number of bins each rests on."""
    # A weighted mean is as precise as a plain mean of this many bins.
    n = 1 / (keep**2 / old["n"] + (1 - keep) ** 2 / new["n"])
    return {k: n * (keep * old[k] / old["n"] + (1 - keep) * new[k] / new["n"]) for k in old}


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

    matrix = gram.astype(float)
    matrix[np.diag_indices_from(matrix)] += penalty
    try:
        factor = cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    except LinAlgError:
        raise UserError(
            "The fit does not converge: some channels are sums of others. "
            "Raise regularization, or leave it to cross-validation."
        ) from None
    return np.asarray(cho_solve(factor, cross, check_finite=False))


def inverse(gram: Array) -> Array:
    """Pseudo-inverse of one Gram matrix or a stack, whatever the units of its columns."""
    scale = np.sqrt(np.maximum(np.diagonal(gram, axis1=-2, axis2=-1), 0))
    scale = np.divide(1, scale, out=np.zeros(scale.shape), where=scale > 0)
    scales = scale[..., :, None] * scale[..., None, :]
    return np.asarray(np.linalg.pinv(gram * scales, rcond=1e-9, hermitian=True) * scales)
