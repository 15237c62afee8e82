"""A factor model of the activity that channels share. It needs no labels."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting.channels import principal_axes

_MOST_FACTORS = 10  # as in Degenhart et al. 2020, unless the task has more dimensions
_ITERATIONS = 40


@dataclass(frozen=True, eq=False)
class Factors:
    """Centred, pooled features = loadings @ N(0, I) + N(0, diag(noise))."""

    loadings: Array  # N × K, zero for a channel that is left out
    noise: Array  # N, likewise
    rows: Array  # scalar: how many pooled bins it rests on

    def readout(self, channels: Array) -> Array:
        """K × N: the expected factors, from the centred features of the flagged channels."""
        usable = channels & (self.noise > 0)
        weighted = self.loadings.T * (usable / np.where(usable, self.noise, 1))
        return np.linalg.solve(np.eye(len(weighted)) + weighted @ self.loadings, weighted)


def fit_factors(rows: Array, dims: int, count: int | None = None) -> Factors:
    """From `pooled` rows. By default, with as many factors as stand out from chance."""
    std = np.sqrt(np.einsum("ti,ti->i", rows, rows) / len(rows))
    scores = rows / np.where(std > 0, std, 1)
    axes, variances = principal_axes(scores, count or max(_MOST_FACTORS, dims + 4))
    if count is None:
        chance = (1 + np.sqrt(np.count_nonzero(std) / len(rows))) ** 2  # Marchenko and Pastur 1967
        count = max(int((variances > chance).sum()), dims)
    start = np.zeros((len(std), count))
    start[:, : len(variances)] = (axes * np.sqrt(np.maximum(variances - 1, 0.1)))[:, :count]
    loadings, noise = _maximise(_covariance(scores), 1.0 * (std > 0), start, _ITERATIONS)
    return Factors(loadings * std[:, None], noise * std**2, np.array(float(len(rows))))


def update_factors(old: Factors, rows: Array, keep: float) -> Factors:
    """The model of `keep` of the old covariance and the rest of that of new `pooled` rows."""
    new = _covariance(rows)

    def times(v: Array) -> Array:
        before = old.loadings @ (old.loadings.T @ v) + old.noise[:, None] * v
        return np.asarray(keep * before + (1 - keep) * new(v))

    variance = keep * ((old.loadings**2).sum(axis=1) + old.noise)
    variance += (1 - keep) * (rows**2).mean(axis=0)
    return Factors(*_maximise(times, variance, old.loadings, 10), old.rows)


def rescaled(factors: Factors, scale: Array) -> Factors:
    """The model of the features times N numbers."""
    return Factors(factors.loadings * scale[:, None], factors.noise * scale**2, factors.rows)


def _covariance(rows: Array) -> Callable[[Array], Array]:
    """Multiplication by the covariance, which is formed only if it is smaller than the rows."""
    if rows.shape[1] > len(rows) // 4:
        return lambda v: rows.T @ (rows @ v) / len(rows)
    covariance = rows.T @ rows / len(rows)
    return lambda v: covariance @ v


def _maximise(
    times: Callable[[Array], Array], variance: Array, loadings: Array, iterations: int
) -> tuple[Array, Array]:
    """Expectation-maximisation (Rubin and Thayer 1982)."""
    floor = 0.05 * variance  # or a factor may become one channel's own
    noise = np.maximum(variance - (loadings**2).sum(axis=1), floor)
    for _ in range(iterations):
        readout = Factors(loadings, noise, np.array(0)).readout(variance > 0)
        cross = times(readout.T)
        second = np.eye(len(readout)) - readout @ loadings + readout @ cross
        loadings = np.linalg.solve(second, cross.T).T
        noise = np.maximum(variance - (loadings * cross).sum(axis=1), floor)
    return loadings, noise
