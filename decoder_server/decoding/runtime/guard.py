"""Bounds on each channel, so that a burst or an artifact cannot throw the cursor."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from decoder_server.blocks.block import Array

BOUND_SD = 6.0  # a bound is this many standard deviations, and one spike
_INCREDIBLE = 1.5  # in bounds; a value further out than this counts for less and less
_FURTHEST = 1e6  # in bounds; it keeps powers of an absurd value finite


@dataclass(frozen=True, eq=False)
class Guard:
    """A feature's *excursion* is its distance from `center`, as a share of its `bound`.

    An excursion is clipped at 1, and fades to 0 far beyond (as in Hampel 1974). A bin in which
    the mean excursion passes `common_limit` is an artifact, and fades as a whole.
    """

    center: Array  # N, of the features
    bound: Array  # N; 0 for a channel that is left out, which is then always at its center
    common_limit: Array  # scalar

    def __post_init__(self) -> None:
        shapes = self.center.ndim, self.bound.shape, self.common_limit.shape
        if shapes != (1, self.center.shape, ()) or (self.bound < 0).any() or self.common_limit <= 0:
            raise ValueError("the guard's bounds do not fit together")

    @property
    def n_channels(self) -> int:
        return len(self.center)

    def without(self, channels: Array | list[int]) -> Self:
        """The guard that ignores these channels too, given as numbers or as N flags."""
        bound = self.bound.copy()
        bound[channels] = 0
        return replace(self, bound=bound)

    def apply(self, features: Array) -> tuple[Array, bool]:
        """One bin's N features within their bounds, and whether they were far outside."""
        excursion = (features - self.center) * self._per_bound
        furthest = np.abs(excursion).max()
        if furthest <= 1 and abs(excursion @ self._shares) <= self._limit:
            return self.center + excursion * self.bound, False
        return self.bounded(features), bool(furthest > _INCREDIBLE or self.artifacts(features))

    def bounded(self, features: Array) -> Array:
        """The same, for N or T × N features."""
        excursion = np.clip((features - self.center) * self._per_bound, -_FURTHEST, _FURTHEST)
        clipped = np.clip(excursion, -1, 1)
        credit = (_INCREDIBLE / np.maximum(np.abs(excursion), _INCREDIBLE)) ** 2
        common = np.abs(clipped @ self._shares)[..., None]
        credit *= (self._limit / np.maximum(common, self._limit)) ** 4
        return np.asarray(self.center + clipped * credit * self.bound)

    def excursions(self, features: Array) -> Array:
        """Those of N or T × N features, clipped at ±1."""
        return np.asarray(np.clip((features - self.center) * self._per_bound, -1, 1))

    def common(self, features: Array) -> Array:
        """The size of the mean clipped excursion, for each bin of N or T × N features."""
        return np.asarray(np.abs(self.excursions(features) @ self._shares))

    def artifacts(self, features: Array) -> Array:
        """A flag for each bin of N or T × N features."""
        return np.asarray(self.common(features) > self._limit)

    @cached_property
    def _per_bound(self) -> Array:
        return np.divide(1, self.bound, out=np.zeros(len(self.bound)), where=self.bound > 0)

    @cached_property
    def _shares(self) -> Array:
        return np.asarray((self.bound > 0) / max(int(np.count_nonzero(self.bound)), 1))

    @cached_property
    def _limit(self) -> float:
        return float(self.common_limit)
