"""Cosine tuning: rate = b₀ + b·m (Georgopoulos, Schwartz and Kettner 1986, equation 1)."""

from dataclasses import dataclass

import numpy as np

from decoder_server.analysis.anova import (
    f_test,
    group_means,
    one_way_anova,
    renumber,
    rounding_floor,
)
from decoder_server.analysis.findings import Unsupported
from decoder_server.analysis.sphere import ratio, spanned_axes
from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting.scores import unit as normalize

KINDS = ("tuned", "directional", "nondirectional")
MIN_SPREAD = 0.1  # of directions about their mean, about 6°: any less is one jittery direction
# With fewer degrees of freedom left, an F test over direction means misses plain tuning.
MIN_MEANS_DF = 3


@dataclass(frozen=True, eq=False)
class Tuning:
    """The fits of N units in D dimensions, and the M direction means behind them."""

    baseline: Array  # N, b₀
    coefficients: Array  # N × D, b
    baseline_se: Array  # N
    coefficients_se: Array  # N × D
    r2: Array  # N
    means_r2: Array  # N, over the direction means, whatever `r2` is over
    regression_p: Array  # N
    anova_p: Array | None  # N; None with one trial a direction
    kind: Array  # N, one of KINDS
    noise: Array  # N, the variance from trial to trial
    mean_rates: Array  # M × N
    mean_directions: Array  # M × D
    axes: Array  # D × R, of the space that the directions span
    over_means: bool  # whether r², F and the errors are over direction means, or over trials

    @property
    def rank(self) -> int:
        return int(self.axes.shape[1])

    @property
    def depth(self) -> Array:
        return np.asarray(np.linalg.norm(self.coefficients, axis=1))

    @property
    def preferred(self) -> Array:
        """N × D unit vectors; zero for a unit whose rate never changes."""
        return normalize(self.coefficients)

    @property
    def tuned(self) -> Array:
        return np.asarray(self.kind == "tuned")

    def predict(self, directions: Array) -> Array:
        """K × N rates for K × D unit vectors, never below zero (note 8)."""
        return np.asarray(np.maximum(self.baseline + directions @ self.coefficients.T, 0))


def fit_tuning(
    rates: Array,
    directions: Array,
    groups: Array | None = None,
    alpha: float = 0.05,
    over_means: bool = True,
) -> Tuning:
    """Fit K × N trial rates to K × D unit vectors.

    `groups` gives K numbers that say which trials repeat a direction; by default, those whose
    vectors are equal. Each direction's mean weighs as much as the trials in it.
    """
    groups = renumber(directions.round(9) if groups is None else groups)
    repeats = np.bincount(groups)
    means, mean_directions = group_means(rates, groups), group_means(directions, groups)
    center = directions.mean(axis=0)
    spread = (mean_directions[groups] if over_means else directions) - center
    if np.square(spread).sum(axis=1).mean() < MIN_SPREAD**2:
        raise Unsupported("movements in two or more directions")
    axes = spanned_axes(spread)  # slopes along any other axis would be noise
    rank = axes.shape[1]
    over_means = over_means and len(means) - rank - 1 >= MIN_MEANS_DF
    x, y, weight = (
        (mean_directions, means, np.sqrt(repeats)[:, None])
        if over_means
        else (directions, rates, np.ones((len(rates), 1)))
    )
    if (df := len(y) - rank - 1) < 1:
        raise Unsupported(f"{rank + 2} or more trials")

    design, change = weight * (x - center) @ axes, weight * (y - rates.mean(axis=0))
    floor = rounding_floor(rates)
    total = np.square(change).sum(axis=0)
    inverse = np.linalg.inv(design.T @ design)
    slopes = np.where(total > floor, inverse @ design.T @ change, 0)
    residual = np.square(change - design @ slopes).sum(axis=0)
    covariance = axes @ inverse @ axes.T  # of b, for each unit of residual variance
    regression_p = f_test(total - residual, rank, residual, df, floor)

    between = means - rates.mean(axis=0)
    missed = between - (mean_directions - center) @ axes @ slopes
    means_r2 = 1 - ratio(repeats @ np.square(missed), repeats @ np.square(between), 1.0)

    anova_p, noise, cosine = None, residual / df, regression_p < alpha
    if len(rates) > len(means) > 1:
        anova_p = one_way_anova(rates, groups)
        noise = np.square(rates - means[groups]).sum(axis=0) / (len(rates) - len(means))
        if not over_means:
            # Enough trials make any trace of a cosine significant, so it must also be the larger
            # part of what the means show beyond their noise.
            other = repeats @ np.square(missed) - max(len(means) - rank - 1, 0) * noise
            cosine &= total - residual > other
    varies = (regression_p if anova_p is None else anova_p) < alpha
    return Tuning(
        baseline=rates.mean(axis=0) - center @ axes @ slopes,
        coefficients=(axes @ slopes).T,
        baseline_se=np.sqrt(residual / df * (1 / len(rates) + center @ covariance @ center)),
        coefficients_se=np.sqrt(np.outer(residual / df, np.abs(np.diag(covariance)))),
        r2=np.where(total > floor, np.maximum(ratio(total - residual, total), 0), 0),
        means_r2=np.where(total > floor, means_r2.clip(0), 0),
        regression_p=regression_p,
        anova_p=anova_p,
        kind=np.select([varies & cosine, varies], KINDS[:2], KINDS[2]),
        noise=noise,
        mean_rates=means,
        mean_directions=mean_directions,
        axes=axes,
        over_means=over_means,
    )
