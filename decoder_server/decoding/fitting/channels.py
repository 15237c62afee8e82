"""From counts to what a method is fitted on: usable channels, centred and scaled."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.info import Exclusion
from decoder_server.decoding.runtime.guard import Guard

_CHUNK_VALUES = 500_000
_POOL_S = 0.1  # shared activity stands out from Poisson noise at about this width
_POOLED_ROWS = 4000
_MOST_DOUBLES = 10_000_000  # more inputs than this are held in single precision


def chunks(array: Array) -> Iterator[slice]:
    """Runs of rows that are small enough to copy as floats."""
    step = max(_CHUNK_VALUES // array.shape[1], 1)
    return (slice(start, start + step) for start in range(0, len(array), step))


def input_type(n_bins: int, width: int) -> np.dtype[np.floating]:
    return np.dtype("f4" if n_bins * width > _MOST_DOUBLES else "f8")


def features(counts: Array, sqrt: bool, guard: Guard | None = None) -> Array:
    """T × N, as the live model will see them. A channel that the guard ignores stays as it is."""
    values = np.sqrt(np.maximum(counts, 0), dtype=float) if sqrt else counts.astype(float)
    if guard is None:
        return values
    # Few bins are out of bounds, and finding them is far quicker than bounding all.
    used = guard.bound > 0
    excursion = (values - guard.center) * (used / np.where(used, guard.bound, 1))
    common = np.abs(excursion.sum(axis=1)) / max(used.sum(), 1)
    rows = (np.abs(excursion).max(axis=1) > 1) | (common > guard.common_limit)
    values[rows] = np.where(used, guard.bounded(values[rows]), values[rows])
    return values


def mean_and_std(
    counts: Array, sqrt: bool = False, guard: Guard | None = None
) -> tuple[Array, Array]:
    """Of each channel's features."""
    origin = features(counts[:1], sqrt, guard)[0]  # so that a large mean does not cost precision
    sums, squares = np.zeros((2, counts.shape[1]))
    for rows in chunks(counts):
        values = features(counts[rows], sqrt, guard) - origin
        sums += values.sum(axis=0)
        squares += np.einsum("ti,ti->i", values, values)
    mean = sums / len(counts)
    return origin + mean, np.sqrt(np.maximum(squares / len(counts) - mean**2, 0))


def unusable(counts: Array, already: dict[int, str]) -> dict[int, str]:
    """The channels `already` left out and those with nothing to add, each with its reason."""
    reasons = dict(already)
    low, high = counts.min(axis=0), counts.max(axis=0)
    for i in np.flatnonzero(low == high).tolist():
        reasons.setdefault(i, "constant" if high[i] else "silent")
    # Equal channels have equal weighted sums, which saves comparing every pair.
    probe = np.random.default_rng(0).normal(size=(len(counts), 1))
    sums = np.sum([(probe[r] * counts[r]).sum(axis=0) for r in chunks(counts)], axis=0)
    first: dict[float, int] = {}
    for i, key in enumerate(sums.tolist()):
        if i in reasons:
            continue
        twin = first.setdefault(key, i)
        if twin != i and np.array_equal(counts[:, i], counts[:, twin]):
            reasons[i] = f"duplicate of channel {twin}"
    return reasons


def exclusions(reasons: dict[int, str], names: list[str]) -> list[Exclusion]:
    return [{"channel": i, "name": names[i], "reason": reasons[i]} for i in sorted(reasons)]


def pooled(
    counts: Array, sqrt: bool, bin_s: float, weight: Array, guard: Guard | None = None
) -> Array:
    """Features times `weight`, averaged over about 100 ms and centred: 4,000 rows at most."""
    width = int(np.clip(round(_POOL_S / bin_s), 1, max(len(counts) // 100, 1)))
    starts = np.arange(0, len(counts) - width + 1, width)
    starts = starts[np.linspace(0, len(starts) - 1, min(len(starts), _POOLED_ROWS)).astype(int)]
    rows = np.empty((len(starts), counts.shape[1]))
    for part in chunks(rows):
        rows[part] = sum(features(counts[starts[part] + k], sqrt, guard) for k in range(width))
    rows -= rows.mean(axis=0)
    rows *= weight / width
    return rows


def principal_axes(rows: Array, k: int) -> tuple[Array, Array]:
    """N × k axes of centred rows and k variances, by randomized SVD (Halko et al. 2011)."""
    basis = np.random.default_rng(0).normal(size=(rows.shape[1], min(k + 10, *rows.shape)))
    for _ in range(3):
        basis = np.linalg.qr(rows.T @ (rows @ basis))[0]
    _, spread, turn = np.linalg.svd(rows @ basis, full_matrices=False)
    return basis @ turn[:k].T, spread[:k] ** 2 / len(rows)


@dataclass(frozen=True, eq=False)
class Inputs:
    """inputs = ((features - center) · weight) @ projection, M numbers a bin."""

    center: Array  # N
    weight: Array  # N, about 1 / spread; 0 for a channel that is left out
    projection: Array | None = None  # N × M

    @classmethod
    def measure(
        cls,
        counts: Array,
        sqrt: bool,
        bin_s: float,
        left_out: list[int],
        guard: Guard | None = None,
    ) -> Self:
        center, std = mean_and_std(counts, sqrt, guard)
        # One more spike a second, or a unit that barely fired would swamp the rest on waking.
        whole = all((counts[r] % 1 == 0).all() for r in chunks(counts) if counts.dtype.kind == "f")
        spread = np.sqrt(std**2 + whole * min(bin_s, 0.05))
        weight = np.divide(1, spread, out=np.zeros(len(std)), where=std > 0)
        weight[left_out] = 0
        return cls(center, weight)

    @property
    def spread(self) -> Array:
        """N, what each feature is divided by; 0 for a channel that is left out."""
        spread = np.zeros(len(self.weight))
        return np.asarray(np.divide(1, self.weight, out=spread, where=self.weight > 0))

    def reduced(self, rows: Array, components: int) -> Self:
        """Onto the principal axes of `pooled` rows. No label is used, so none leaks to a score."""
        axes, _ = principal_axes(rows, min(components, int(np.count_nonzero(self.weight))))
        return replace(self, projection=axes.astype(np.float16))  # it goes into the file

    def apply(self, counts: Array, sqrt: bool, guard: Guard | None = None) -> Array:
        """T × (M + 1): the inputs, and a column of ones."""
        projection = None if self.projection is None else self.projection.astype(float)
        width = len(self.weight) if projection is None else projection.shape[1]
        inputs = np.ones((len(counts), width + 1), input_type(len(counts), width))
        for rows in chunks(counts):
            scaled = (features(counts[rows], sqrt, guard) - self.center) * self.weight
            inputs[rows, :-1] = scaled if projection is None else scaled @ projection
        return inputs

    def absorb(self, model: Any) -> Any:
        """A model that takes inputs through `B` and `c`, as one that takes features."""
        weights = model.B if self.projection is None else model.B @ self.projection.T.astype(float)
        weights = weights * self.weight
        return replace(model, B=weights, c=model.c - weights @ self.center)

    def release(self, model: Any) -> Any:
        """The inverse of `absorb`, as far as the projection keeps what the model reads."""
        weights = model.B * self.spread
        if self.projection is not None:
            weights = weights @ self.projection.astype(float)
        return replace(model, B=weights, c=model.c + model.B @ self.center)
