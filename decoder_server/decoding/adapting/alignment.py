"""Two days' factor models side by side (Degenhart et al. 2020). Both are in standardised units."""

import math
from dataclasses import dataclass

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting.factors import Factors

_PASSES = 6
_SAMPLING = 2.0  # times the squared error of a loading; weak factors are found less surely
_SHUFFLES = 100
_SURE_SD = 5.0  # standard deviations above what shuffled channels give
_PLAINLY_ALIKE = 0.8  # a correlation; a handful of channels cannot get so many deviations
_BATCHES, _MOST_WANDER_SD = 10, 3.0


@dataclass(frozen=True, eq=False)
class Alignment:
    loadings: Array  # N × K: the old channels on today's factors
    trust: Array  # N: 1 if a channel shares activity with the others as it did, 0 if not at all


def align(old: Factors, new: Factors, alive: Array) -> Alignment:
    """Turn the old loadings onto the new, by the N `alive` channels that agree."""
    sampling = _SAMPLING * old.loadings.shape[1] * (old.noise / old.rows + new.noise / new.rows)
    trust = 1.0 * alive
    for _ in range(_PASSES):
        left, _, right = np.linalg.svd((old.loadings * trust[:, None] ** 2).T @ new.loadings)
        turned = old.loadings @ left @ right
        distance = np.square(turned - new.loadings).sum(axis=1)
        size = np.square(turned).sum(axis=1) + np.square(new.loadings).sum(axis=1)
        mismatch = (distance - sampling) / np.maximum(size + sampling, 1e-12)
        trust = alive * (1 - mismatch.clip(0, 1))
    return Alignment(turned, trust)


def same_array(old: Factors, new: Factors, alive: Array) -> bool:
    """Whether the same pairs of channels share activity, beyond what any order would give."""
    if alive.sum() < 3:
        return bool(alive.sum() > len(alive) / 2)
    before, now = (_correlation_loadings(factors)[alive] for factors in (old, new))
    if _pattern_correlation(before, now) > _PLAINLY_ALIKE:
        return True
    # A decoder with no guard may have artifacts for its strongest factor, which hides the rest.
    axes, sizes, _ = np.linalg.svd(before, full_matrices=False)
    return _beyond_chance(before, now) or _beyond_chance((axes * sizes)[:, 1:], now)


def _beyond_chance(before: Array, now: Array) -> bool:
    rng = np.random.default_rng(0)
    shuffled = [_pattern_correlation(before, rng.permutation(now)) for _ in range(_SHUFFLES)]
    return bool(_pattern_correlation(before, now) > _SURE_SD * np.std(shuffled))


def _correlation_loadings(factors: Factors) -> Array:
    variance = np.square(factors.loadings).sum(axis=1) + factors.noise
    return np.asarray(factors.loadings / np.sqrt(np.maximum(variance, 1e-12))[:, None])


def _pattern_correlation(a: Array, b: Array) -> float:
    """The correlation of aaᵀ with bbᵀ off their diagonals, without forming either."""
    pairs = len(a) * (len(a) - 1)

    def mean(x: Array) -> float:
        return float(np.square(x.sum(axis=0)).sum() - np.square(x).sum()) / pairs

    def covariance(x: Array, y: Array) -> float:
        diagonal = np.square(x).sum(axis=1) @ np.square(y).sum(axis=1)
        return float(np.square(x.T @ y).sum() - diagonal) / pairs - mean(x) * mean(y)

    return covariance(a, b) / math.sqrt(max(covariance(a, a) * covariance(b, b), 1e-30))


def behaviour_in(shift: Array, scores: Array, old: Factors, new: Factors, stable: Array) -> Array:
    """The part of a `shift` of the N means that is no drift, and must be kept.

    Over a short block the subject's movements do not cancel. That moves the means along the
    loadings, by about as much as the T × K `scores` wander; drift moves them in any direction.
    """
    if stable.sum() <= scores.shape[1]:
        return np.zeros(len(shift))
    batches = np.array([part.mean(axis=0) for part in np.array_split(scores, _BATCHES)])
    wander = np.sqrt(batches.var(axis=0, ddof=1) / _BATCHES * (1 + new.rows / old.rows))
    spread = np.sqrt(new.noise[stable])
    loadings, shift = new.loadings[stable] / spread[:, None] * wander, shift[stable] / spread
    rest = shift - loadings @ np.linalg.lstsq(loadings, shift)[0]
    drift = max(rest @ rest / (len(rest) - len(wander)), 1 / new.rows)
    part = np.linalg.solve(loadings.T @ loadings + drift * np.eye(len(wander)), loadings.T @ shift)
    return np.asarray(new.loadings @ (wander * part.clip(-_MOST_WANDER_SD, _MOST_WANDER_SD)))
