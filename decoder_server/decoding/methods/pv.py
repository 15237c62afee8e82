"""The population vector (Georgopoulos et al. 1986), with speed (Moran and Schwartz 1999)."""

import numpy as np
from scipy.special import fdtrc

from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting import search
from decoder_server.decoding.fitting.dataset import Dataset, Settings
from decoder_server.decoding.fitting.filters import delay_line, retention
from decoder_server.decoding.fitting.moments import Moments, inverse, total
from decoder_server.decoding.fitting.scores import unit
from decoder_server.decoding.runtime.linear import LinearModel

_LONGEST_LAG_S = 0.25
_CHUNK_VALUES = 1_000_000


def choices(data: Dataset) -> dict[str, search.Choice]:
    return {
        "weighting": search.Choice(["zscore", "rate", "depth"]),
        "significance": search.Choice([0.05, 1e-3, 1e-6, 1e-12, 1e-24]),
        "lead_s": search.leads(data),
        "smoothing_s": search.smoothings(data),
    }


def lags(settings: Settings, bin_s: float) -> range:
    """The lags, in bins, that a unit may have. One that leads by more than `lead_s` is delayed."""
    lead = round(settings["lead_s"] / bin_s)
    longest = max(lead, round(_LONGEST_LAG_S / bin_s)) if settings["unit_lags"] else lead
    return range(lead, longest + 1, max(round(0.02 / bin_s), 1))


def moments(data: Dataset, settings: Settings) -> list[Moments]:
    """For rate(t - lag) = b·v(t) + bₙ|v(t)| + b₀ at L lags: "xy" is (M + 1) × L × (D + 2)."""
    by_lag = [_at_lag(data, lag) for lag in lags(settings, data.bin_s)]
    return [
        {
            "n": fold[0]["yy"][-1, -1],
            "x2": np.stack([sums["x2"] for sums in fold], axis=1),
            "xy": np.stack([sums["xy"] for sums in fold], axis=1),
            "yy": np.stack([sums["yy"] for sums in fold]),
        }
        for fold in zip(*by_lag, strict=True)
    ]


def _at_lag(data: Dataset, lag: int) -> list[Moments]:
    if str(lag) not in data.cache:
        velocity = data.ahead(data.velocity, lag)
        speed = np.linalg.norm(velocity, axis=1)
        regressors = np.column_stack([velocity, speed, np.ones(len(speed))])
        data.cache[str(lag)] = [
            _sums(data.inputs, regressors, np.flatnonzero((data.fold == f) & np.isfinite(speed)))
            for f in range(data.n_folds)
        ]
    return list(data.cache[str(lag)])


def _sums(inputs: Array, regressors: Array, rows: Array) -> Moments:
    """A few rows at a time, since a copy of a whole fold can take gigabytes."""
    parts = []
    for part in np.array_split(rows, len(rows) * inputs.shape[1] // _CHUNK_VALUES + 1):
        x, y = inputs[part].astype(float, copy=False), regressors[part]
        parts.append({"x2": np.einsum("ti,ti->i", x, x), "xy": x.T @ y, "yy": y.T @ y})
    return total(parts)


def tuning(sums: Moments, dims: int) -> tuple[Array, Array, Array]:
    """For each input, at its best lag: M × D slopes b, the lag's index, and the p of b = 0."""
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


def voting(p: Array, settings: Settings, dims: int) -> Array:
    """M flags: the tuned units, or the least untuned if those are too few to span the space."""
    fewest = np.sort(p)[min(dims, len(p)) - 1]
    return np.asarray(p <= max(settings["significance"], fewest))


def solve(sums: Moments, settings: Settings, bin_s: float, dims: int) -> LinearModel:
    """P = Σᵢ wᵢ (rateᵢ - meanᵢ) cᵢ, scaled so that the tuning maps a velocity to itself."""
    slopes, best, p = tuning(sums, dims)
    depth = np.linalg.norm(slopes, axis=1)
    vote = {
        "zscore": np.ones(len(depth)),  # which the inputs already are
        "rate": settings["spread"],
        "depth": np.divide(1, depth, out=np.zeros(len(depth)), where=depth > 0),
    }[settings["weighting"]]
    weights = unit(slopes) * (vote * voting(p, settings, dims))[:, None]
    weights *= dims / ((weights * slopes).sum() or 1)

    delays = np.array(lags(settings, bin_s))[best] - lags(settings, bin_s)[0]
    delays[~weights.any(axis=1)] = 0
    # Each unit is centred on its rate at zero velocity, over the speeds that were seen.
    means = sums["yy"][best, -1] / np.maximum(sums["yy"][best, -1, -1:], 1)
    rates = sums["xy"][np.arange(len(best)), best, -1] / np.maximum(sums["yy"][best, -1, -1], 1)
    baseline = rates - (slopes * means[:, :dims]).sum(axis=1)
    taps = np.zeros((delays.max() + 1, dims, len(weights) + 1))
    taps[delays, :, np.arange(len(weights))] = weights
    np.subtract.at(taps[:, :, -1], delays, weights * baseline[:, None])
    keep = retention(settings["smoothing_s"], bin_s)
    return delay_line((1 - keep) * taps, keep)
