"""Summing a method's columns into moments, in memory that does not grow with the recording."""

from collections.abc import Callable

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting.dataset import Dataset
from decoder_server.decoding.fitting.moments import Moments, precision
from decoder_server.decoding.fitting.scores import known_rows

_PIECE_VALUES = 4_000_000
_MOST_KEPT_BYTES = 210e6


class Design:
    """The columns that a method regresses on, made and summed a piece at a time.

    `columns(rows)` gives len(rows) × `width` for some rising row numbers. Their costly products
    are kept while the regressors change. With a `stride`, only every so many rows are used.
    """

    def __init__(
        self, data: Dataset, columns: Callable[[Array], Array], width: int, stride: int = 1
    ) -> None:
        self._columns, self._fold = columns, data.fold
        self._type = precision(width)
        rows = np.arange(0, len(data.fold), stride)
        self._pieces = np.array_split(rows, len(rows) * width // _PIECE_VALUES + 1)
        small = len(rows) * width * self._type.itemsize <= _MOST_KEPT_BYTES
        self._kept = [self._make(piece) for piece in self._pieces] if small else None
        self._grams = np.zeros((data.n_folds, width, width), self._type)
        self._summed = np.zeros(len(data.fold), bool)  # the rows that are in the Gram matrices
        self._regressors: Array = np.empty(0)
        self._folds: list[Moments] = []

    @staticmethod
    def memory_bytes(n_bins: int, width: int) -> float:
        """With what cross-validation adds: the total, a fold's complement, and its factor."""
        size = precision(width).itemsize
        kept = min(n_bins * width * size, _MOST_KEPT_BYTES)
        return kept + 24 * min(n_bins * width, _PIECE_VALUES) + 9 * size * width**2

    def moments(self, regressors: Array, width: int | None = None) -> list[Moments]:
        """For each fold, over the first `width` columns and the rows with no NaN regressor.

        They are views, which the next call changes.
        """
        if not np.array_equal(regressors, self._regressors, equal_nan=True):
            self._regressors, self._folds = regressors, self._sum(regressors)
        return [f | {"xx": f["xx"][:width, :width], "xy": f["xy"][:width]} for f in self._folds]

    def _make(self, rows: Array) -> Array:
        return self._columns(rows).astype(self._type, copy=False)

    def _sum(self, regressors: Array) -> list[Moments]:
        known, (n_folds, width, _) = known_rows(regressors), self._grams.shape
        n, yy = np.zeros(n_folds), np.zeros((n_folds, *[regressors.shape[1]] * 2))
        xy = np.zeros((n_folds, width, regressors.shape[1]))
        for index, rows in enumerate(self._pieces):
            columns = self._kept[index] if self._kept else self._make(rows)
            for fold in np.unique(self._fold[rows]):
                own = self._fold[rows] == fold
                good, summed = own & known[rows], own & self._summed[rows]
                _add_products(self._grams[fold], columns[good & ~summed], 1)
                _add_products(self._grams[fold], columns[summed & ~good], -1)
                y = np.where(good[:, None], regressors[rows], 0)
                n[fold] += good.sum()
                xy[fold] += (y.T.astype(self._type) @ columns).T
                yy[fold] += y.T @ y
        self._summed = known
        return [
            {"n": np.array(n[f]), "xx": _mirrored(self._grams[f]), "xy": xy[f], "yy": yy[f]}
            for f in range(n_folds)
        ]


def _add_products(gram: Array, columns: Array, sign: int) -> None:
    """To the lower triangle, in place."""
    from scipy.linalg import get_blas_funcs

    if len(columns):
        get_blas_funcs("syrk", (gram,))(sign, columns.T, beta=1, c=gram.T, overwrite_c=True)


def _mirrored(gram: Array, band: int = 128) -> Array:
    """With its lower triangle copied to the upper, in bands that stay in the cache."""
    for start in range(0, len(gram), band):
        stop = start + band
        corner = np.tril(gram[start:stop, start:stop])
        gram[start:stop, start:stop] = corner + np.tril(corner, -1).T
        gram[start:stop, stop:] = gram[stop:, start:stop].T
    return gram
