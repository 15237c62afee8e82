"""The population vector (Georgopoulos et al. 1986), with speed (Moran and Schwartz 1999)."""

# ruff: noqa: RUF009  (the option functions return dataclass fields)

from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting import options, search
from decoder_server.decoding.fitting.dataset import Dataset
from decoder_server.decoding.fitting.filters import delay_line, retention
from decoder_server.decoding.fitting.linear import Layout, LinearMethod
from decoder_server.decoding.fitting.method import Fitted, Size
from decoder_server.decoding.fitting.moments import Moments, inverse, total
from decoder_server.decoding.fitting.prepared import Prepared
from decoder_server.decoding.fitting.scores import unit
from decoder_server.decoding.runtime.linear import LinearModel

Weighting = Literal["rate", "depth", "zscore"]

_LONGEST_LAG_S = 0.25
_CHUNK_VALUES = 1_000_000


@dataclass(frozen=True)
class PopulationVector(LinearMethod):
    name = "pv"
    short = "PV"
    title = "Population vector (PV)"
    notes = (
        "Tuned units vote along their preferred directions. Choose it to follow the papers; "
        "unevenly spread preferred directions bias it."
    )
    smaller = "the method ole and a low --components"
    scaled = True
    solve_only = ("weighting", "significance")

    smoothing_s: float = options.smoothing_option(0.13)
    weighting: Weighting = options.chosen(
        "zscore",
        "A unit's vote: its change in rate, or that over its depth, or over its spread.",
        among=get_args(Weighting),
    )
    significance: float = options.chosen(
        0.05, "The p value under which a unit counts as tuned.", within=(1e-100, 1)
    )
    unit_lags: bool = options.option(False, "Give each unit a lag of its own.")

    def memory_bytes(self, size: Size) -> float:
        return 8 * _CHUNK_VALUES

    def choices(self, data: Dataset) -> dict[str, search.Choice]:
        return {
            "weighting": search.Choice(["zscore", "rate", "depth"]),
            "significance": search.Choice([0.05, 1e-3, 1e-6, 1e-12, 1e-24], self.significance),
            "lead_s": search.leads(data),
            "smoothing_s": search.smoothings(data, self.smoothing_s),
        }

    def fit(self, prepared: Prepared, progress: search.Progress) -> Fitted:
        fitted, data = super().fit(prepared, progress), prepared.data
        if not self.unit_lags:
            return fitted
        assert fitted.sums and isinstance(fitted.method, PopulationVector)
        lags, (_, best, _) = fitted.method._lags(data.bin_s), _tuning(fitted.sums, data.dims)
        silent = fitted.left_out | prepared.left_out
        lags_s = [
            None if i in silent else round(lags[b] * data.bin_s, 9) for i, b in enumerate(best)
        ]
        return replace(fitted, found={"unit_lags_s": lags_s})

    def moments(self, data: Dataset) -> list[Moments]:
        """For rate(t - lag) = b·v(t) + bₙ|v(t)| + b₀ at L lags: "xy" is (M + 1) × L × (D + 2)."""
        by_lag = [_at_lag(data, lag) for lag in self._lags(data.bin_s)]
        return [
            {
                "n": fold[0]["yy"][-1, -1],
                "x2": np.stack([sums["x2"] for sums in fold], axis=1),
                "xy": np.stack([sums["xy"] for sums in fold], axis=1),
                "yy": np.stack([sums["yy"] for sums in fold]),
            }
            for fold in zip(*by_lag, strict=True)
        ]

    def solve(self, sums: Moments, layout: Layout) -> LinearModel:
        """P = Σᵢ wᵢ (rateᵢ - meanᵢ) cᵢ, scaled so that the tuning maps a velocity to itself."""
        bin_s, dims, spread = layout
        slopes, best, p = _tuning(sums, dims)
        depth = np.linalg.norm(slopes, axis=1)
        vote = {
            "zscore": np.ones(len(depth)),  # which the inputs already are
            "rate": spread,
            "depth": np.divide(1, depth, out=np.zeros(len(depth)), where=depth > 0),
        }[self.weighting]
        weights = unit(slopes) * (vote * self._voting(p, dims))[:, None]
        weights *= dims / ((weights * slopes).sum() or 1)

        delays = np.array(self._lags(bin_s))[best] - self._lags(bin_s)[0]
        delays[~weights.any(axis=1)] = 0
        # Each unit is centred on its rate at zero velocity, over the speeds that were seen.
        means = sums["yy"][best, -1] / np.maximum(sums["yy"][best, -1, -1:], 1)
        rates = sums["xy"][np.arange(len(best)), best, -1] / np.maximum(sums["yy"][best, -1, -1], 1)
        baseline = rates - (slopes * means[:, :dims]).sum(axis=1)
        taps = np.zeros((delays.max() + 1, dims, len(weights) + 1))
        taps[delays, :, np.arange(len(weights))] = weights
        np.subtract.at(taps[:, :, -1], delays, weights * baseline[:, None])
        keep = retention(self.smoothing_s, bin_s)
        return delay_line((1 - keep) * taps, keep)

    def unweighted(self, sums: Moments, dims: int) -> dict[int, str]:
        _, _, p = _tuning(sums, dims)
        silent = np.flatnonzero(~self._voting(p, dims)).tolist()
        return {i: f"not tuned (p = {p[i]:.2g})" for i in silent}

    def _lags(self, bin_s: float) -> range:
        """The lags, in bins, that a unit may have. One that leads by over `lead_s` is delayed."""
        lead = round(self.lead_s / bin_s)
        longest = max(lead, round(_LONGEST_LAG_S / bin_s)) if self.unit_lags else lead
        return range(lead, longest + 1, max(round(0.02 / bin_s), 1))

    def _voting(self, p: Array, dims: int) -> Array:
        """M flags: the tuned units, or the least untuned if those are too few to span the space."""
        fewest = np.sort(p)[min(dims, len(p)) - 1]
        return np.asarray(p <= max(self.significance, fewest))


def _at_lag(data: Dataset, lag: int) -> list[Moments]:
    by_lag: dict[int, list[Moments]] = data.cache.get("lags", dict)
    if lag not in by_lag:
        velocity = data.ahead(data.velocity, lag)
        speed = np.linalg.norm(velocity, axis=1)
        regressors = np.column_stack([velocity, speed, np.ones(len(speed))])
        by_lag[lag] = [
            _sums(data.inputs, regressors, np.flatnonzero((data.fold == f) & np.isfinite(speed)))
            for f in range(data.n_folds)
        ]
    return by_lag[lag]


def _sums(inputs: Array, regressors: Array, rows: Array) -> Moments:
    """A few rows at a time, since a copy of a whole fold can take gigabytes."""
    parts = []
    for part in np.array_split(rows, len(rows) * inputs.shape[1] // _CHUNK_VALUES + 1):
        x, y = inputs[part].astype(float, copy=False), regressors[part]
        parts.append({"x2": np.einsum("ti,ti->i", x, x), "xy": x.T @ y, "yy": y.T @ y})
    return total(parts)


def _tuning(sums: Moments, dims: int) -> tuple[Array, Array, Array]:
    """For each input, at its best lag: M × D slopes b, the lag's index, and the p of b = 0."""
    from scipy.special import fdtrc

    xy, yy, x2 = sums["xy"][:-1], sums["yy"], sums["x2"][:-1]
    slopes = np.einsum("ilr,lrs->ils", xy, inverse(yy))
    explained = (slopes * xy).sum(axis=2)
    undirected = np.einsum(
        "ilr,lrs,ils->il", xy[..., dims:], inverse(yy[:, dims:, dims:]), xy[..., dims:]
    )
    freedom = np.maximum(yy[:, -1, -1] - dims - 2, 1)
    noise = np.maximum(x2 - explained, 1e-12) / freedom
    f = np.maximum(explained - undirected, 0) / dims / noise
    units, best = np.arange(len(f)), np.argmax(f, axis=1)
    # The best of several lags would pass a plain test too often.
    p = np.minimum(fdtrc(dims, freedom[best], f[units, best]) * f.shape[1], 1)
    return slopes[units, best, :dims], best, p
