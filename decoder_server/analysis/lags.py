"""rate(t − τ) = b₀ + bₙ|v(t)| + b·v(t), bin by bin (Moran and Schwartz 1999, equation 1)."""

from dataclasses import dataclass
from itertools import pairwise
from math import ceil, floor

import numpy as np
from scipy.interpolate import CubicSpline

from decoder_server.analysis.anova import f_test, rounding_floor
from decoder_server.analysis.findings import Unsupported
from decoder_server.analysis.signals import batches, square_root
from decoder_server.analysis.sphere import ratio
from decoder_server.blocks.block import Array

MIN_LAG_S, MAX_LAG_S = -0.125, 0.25
FINEST_STEP_S = 0.01  # between the lags tried; the best one is interpolated
MIN_PAIRS = 30
_CHI2_95 = 3.84  # with one degree of freedom
MEMORY_S = 0.5  # how far apart bins may be and still share their noise
MIN_DIRECTIONAL_SHARE = 0.25
MIN_PAIRED_SHARE = 0.15  # of the bins, that a lag must leave with a velocity


@dataclass(frozen=True, eq=False)
class Lags:
    """N units at L lags. A lag is positive when the rate leads the hand."""

    tried_s: Array  # L
    fit: Array  # L × N, r² less that of the unit's best lag
    directional_fit: Array  # L × N, the same for the part of r² that b·v adds
    lag_s: Array  # N
    interval_s: Array  # N × 2, the lags that fit no worse than chance would allow, at 95%
    r2: Array  # N, over single bins, of square-rooted rates at the best lag
    p: Array  # N, of the F test on the independent bins, times the number of lags tried
    coefficients: Array  # N × (2 + D): b₀, bₙ and b, of untransformed rates

    def at_limit(self, lag_s: Array | float) -> Array:
        """Whether a lag is an end of the search, so that the true one may lie beyond."""
        low, high = max(MIN_LAG_S, self.tried_s[0]), min(MAX_LAG_S, self.tried_s[-1])
        return np.asarray((lag_s <= low) | (lag_s >= high))

    def common_fit(self, units: Array) -> Array:
        """L, the units' mean fit less its peak.

        Like the population vector it goes by direction, as a burst at the go cue passes for a
        speed signal with a long lead. It takes speed in only if direction says little.
        """
        whole, directional = (f[:, units].mean(axis=1) for f in (self.fit, self.directional_fit))
        fit = directional if np.ptp(directional) > MIN_DIRECTIONAL_SHARE * np.ptp(whole) else whole
        return np.asarray(fit - fit.max())

    def common_lag_s(self, units: Array) -> float:
        """The one lag that fits these units best together."""
        return float(peak_lag_s(self.tried_s, self.common_fit(units)[:, None])[0])


def rows_at(clock: Array, ticks: Array) -> Array:
    """The row of each tick in a rising clock, or -1 where that bin is missing."""
    rows = np.minimum(np.searchsorted(clock, ticks), len(clock) - 1)
    return np.where(clock[rows] == ticks, rows, -1)


def fit_lags(
    rates: Array,
    velocity: Array,
    bin_s: float,
    clock: Array | None = None,
    usable: Array | None = None,
) -> Lags:
    """Search each unit's lag, for T × N rates and T × D velocities that may hold NaN.

    `clock` gives T rising bin numbers, so that no pair spans a gap. `usable` flags the rows
    whose rates may be used.
    """
    clock = np.arange(len(rates)) if clock is None else clock
    usable = np.ones(len(rates), bool) if usable is None else usable
    known = np.asarray(np.isfinite(velocity).all(axis=1))
    speed = np.linalg.norm(np.where(known[:, None], velocity, 0), axis=1)
    if not speed.any():
        raise Unsupported("a hand or cursor that moves")
    scale = np.sqrt(np.square(speed[known]).mean())
    terms = np.column_stack([np.ones(len(speed)), speed / scale, velocity / scale])

    step = max(1, round(FINEST_STEP_S / bin_s))
    ends = floor(MIN_LAG_S / bin_s / step) - 1, ceil(MAX_LAG_S / bin_s / step) + 1
    shifts = np.arange(ends[0], ends[1] + 1) * step
    partners = np.array([rows_at(clock, clock + shift) for shift in shifts])
    paired = (partners >= 0) & known[partners] & usable
    enough = max(MIN_PAIRS, 3 * terms.shape[1], MIN_PAIRED_SHARE * (known & usable).sum())
    kept = np.flatnonzero(paired.sum(axis=1) >= enough)
    if len(kept) < 3:
        raise Unsupported(f"{MIN_PAIRS} or more bins of movement, in runs of several bins")
    tried_s, partners, paired = shifts[kept] * bin_s, partners[kept], paired[kept]

    roots = square_root(rates, rates.min(axis=0) < 0)
    noise_floor = rounding_floor(roots)
    roots -= usable @ roots / usable.sum()
    total = np.einsum("t,tn,tn->n", usable, roots, roots)

    def explained_at(lag: int, rows: Array) -> Array:
        """2 × N sums of squares: of the whole model, and of what direction adds to speed."""
        design = np.where(rows[:, None], terms[partners[lag]], 0)
        whole = _explained(design, roots)
        return np.array([whole, whole - _explained(design[:, :2], roots)])

    # Each lag loses other bins at the ends of cut trials, so their r² cannot be compared.
    # Neighbouring lags can, on the bins that both keep; the steps add up to one curve.
    steps = [np.zeros((2, rates.shape[1]))]
    for early, late in pairwise(range(len(kept))):
        rows = paired[early] & paired[late]
        steps.append(explained_at(late, rows) - explained_at(early, rows))
    curves = np.where(total > noise_floor, ratio(np.cumsum(steps, axis=0), total), 0)
    fit, directional_fit = (curves - curves.max(axis=0)).transpose(1, 0, 2)
    if fit.min() > -1e-9:
        raise Unsupported("rates that change, and a velocity that changes within a trial")

    lag_s = peak_lag_s(tried_s, fit)
    best = np.abs(tried_s[:, None] - lag_s).argmin(axis=0)
    r2, p, chance_r2 = np.zeros((3, len(best)))
    coefficients = np.zeros((len(best), terms.shape[1]))
    for units in (some for lag in np.unique(best) for some in batches(np.flatnonzero(best == lag))):
        lag = best[units[0]]
        cells, x = np.ix_(paired[lag], units), terms[partners[lag][paired[lag]]]
        change = roots[cells] - roots[cells].mean(axis=0)
        explained, whole = _explained(x, change), np.square(change).sum(axis=0)
        solver = _inverse_gram(x) @ x.T
        repeats = _redundancy(change - x @ (solver @ change), x[:, 1:], round(MEMORY_S / bin_s))
        r2[units] = np.where(whole > noise_floor[units], ratio(explained, whole), 0)
        df, residual = x.shape[1] - 1, (whole - explained) * repeats
        p[units] = f_test(explained, df, residual, len(x) - df - 1, noise_floor[units])
        chance_r2[units] = (1 - r2[units]) * repeats / len(x)
        coefficients[units] = (solver @ rates[cells]).T
    coefficients[:, 1:] /= scale
    p = np.minimum(p * len(kept), 1)
    interval_s = _likely_lags_s(tried_s, fit, lag_s, _CHI2_95 * chance_r2)
    return Lags(tried_s, fit, directional_fit, lag_s, interval_s, r2, p, coefficients)


def _likely_lags_s(tried_s: Array, fit: Array, lag_s: Array, slack: Array) -> Array:
    """N × 2: the first and last lags at which each of L × N fits is within `slack` of its peak."""
    fine_s = np.arange(MIN_LAG_S, MAX_LAG_S + 1e-9, 0.0025).clip(tried_s[0], tried_s[-1])
    curves = CubicSpline(tried_s, fit)(fine_s)
    likely = np.where(curves >= curves.max(axis=0) - slack, fine_s[:, None], lag_s)
    return np.column_stack([likely.min(axis=0), likely.max(axis=0)])


def _redundancy(residuals: Array, terms: Array, longest: int) -> Array:
    """N counts of the bins that say as much as one independent bin, by Bartlett's formula.

    Band power and EMG envelopes are smooth, and would otherwise seem to follow any slow movement.
    """
    longest = max(1, min(longest, len(terms) // 4))
    shifts = np.unique(np.geomspace(1, longest, 8).round().astype(int))

    def autocorrelation(values: Array) -> Array:
        products = [np.einsum("tn,tn->n", values[shift:], values[:-shift]) for shift in shifts]
        return ratio(np.array(products), np.square(values).sum(axis=0))

    slowest = autocorrelation(terms - terms.mean(axis=0)).max(axis=1, keepdims=True)
    shared = autocorrelation(residuals) * slowest
    summed = np.diff(shifts) @ (shared[1:] + shared[:-1]) + shared[0] + shared[-1]
    return np.asarray(np.maximum(1 + summed, 1))


def _inverse_gram(design: Array) -> Array:
    return np.asarray(np.linalg.pinv(design.T @ design, rtol=1e-9, hermitian=True))


def _explained(design: Array, values: Array) -> Array:
    """N sums of squares of the least-squares fit."""
    products = design.T @ values
    return np.asarray((products * (_inverse_gram(design) @ products)).sum(axis=0))


def peak_lag_s(tried_s: Array, scores: Array) -> Array:
    """N lags at which L × N scores peak, between those tried, by a parabola through three."""
    best, columns = scores.argmax(axis=0), np.arange(scores.shape[1])
    middle = np.clip(best, 1, len(tried_s) - 2)
    before, at, after = (scores[middle + offset, columns] for offset in (-1, 0, 1))
    shift = ratio(after - before, 2 * (2 * at - before - after)) * (best == middle)
    lag_s = tried_s[best] + shift * (tried_s[1] - tried_s[0])
    return np.asarray(np.clip(lag_s, MIN_LAG_S, MAX_LAG_S))
