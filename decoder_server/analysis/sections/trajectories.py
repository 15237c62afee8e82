"""The population vector against the hand's velocity (Moran and Schwartz 1999, figures 14, 15)."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from decoder_server.analysis.anova import group_means, renumber
from decoder_server.analysis.findings import Json, Unsupported
from decoder_server.analysis.lags import peak_lag_s
from decoder_server.analysis.movements import Movements
from decoder_server.analysis.signals import square_root
from decoder_server.analysis.sphere import ratio
from decoder_server.analysis.trials import Trials
from decoder_server.analysis.tuning import Tuning, fit_tuning
from decoder_server.analysis.vectors import field_correlation, neural_trajectory, population_vector
from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting.scores import unit as normalize

MIN_R2 = 0.7
_LEAST_SHARE = 0.1  # of a unit's mean, in its geometric mean


@dataclass(frozen=True, eq=False)
class RootTuning:
    """Cosine tuning of the roots of mean rates, to the direction that the hand took."""

    fit: Tuning
    chosen: Array  # N flags for the units that enter the vector
    geometric_mean: Array  # N, of the roots over time and targets

    def voters(self, units: Array) -> Array:
        if not self.chosen[units].any():
            raise Unsupported(f"a unit whose tuning has r² above {MIN_R2}")
        return np.asarray(units[self.chosen[units]])

    def vectors(self, roots: Array, units: Array, geometric: bool = False) -> Array:
        """... × D from ... × N roots of rates (equation 4), each less its b₀ or geometric mean."""
        fit, units = self.fit, self.voters(units)
        center = self.geometric_mean if geometric else fit.baseline
        return population_vector(
            roots[..., units], center[units], fit.preferred[units], fit.depth[units]
        )


def hand_directions(movements: Movements, trials: Trials) -> Array:
    """K × D, which unlike the trials' own directions are always in the hand's space."""
    if trials.source == "pieces":
        return trials.directions
    return normalize(movements.whole(0, movements.recording.has_velocity) @ movements.velocity)


def fit_roots(movements: Movements, trials: Trials, rows: Array, alpha: float) -> RootTuning:
    rows = rows & movements.moved
    if not rows.any():
        raise Unsupported("more trials in which the hand moves")
    rates, directions = trials.rates[rows], hand_directions(movements, trials)[rows]
    groups = renumber(trials.groups[rows])
    # Means first, then roots; every trial then carries its target's value, and so its weight.
    roots = square_root(group_means(rates, groups), movements.recording.signed)[groups]
    fit = fit_tuning(roots, group_means(directions, groups)[groups], groups)
    # By chance a flat unit can reach r² = 0.7, and dividing by its depth would magnify its noise.
    varies = fit_tuning(rates, directions, groups, alpha).kind != "nondirectional"
    center = geometric_mean(movements.mean_roots(rows), movements.recording.signed)
    return RootTuning(fit, varies & (fit.r2 > MIN_R2), center)


def geometric_mean(roots: Array, signed: Array) -> Array:
    """N means of ... × N roots, skipping NaN. A `signed` channel has only a plain mean."""
    rows = roots[np.isfinite(roots).all(axis=-1)]
    plain = ratio(rows.sum(axis=0), len(rows))
    # One bin with no spike would otherwise make it zero.
    logs = np.log(np.maximum(rows, np.maximum(_LEAST_SHARE * plain, 1e-12)))
    return np.where(signed, plain, np.exp(ratio(logs.sum(axis=0), len(rows))))


def correlation_by_lag(roots: Array, velocity: Array, tuning: RootTuning, units: Array) -> Array:
    """L field correlations, NaN where too little was recorded, from L × M × 10 × N roots."""
    correlations = np.full(len(roots), np.nan)
    for lag, vectors in enumerate(tuning.vectors(roots, units)):
        with suppress(Unsupported):
            correlations[lag] = field_correlation(*_known(vectors, velocity))
    return correlations


def without_direction(values: Array, movements: Movements, tuning: RootTuning) -> Array:
    """The mean over targets of M × B × N values, weighted so that uneven directions cancel."""
    directions = tuning.fit.mean_directions
    design = np.column_stack([np.ones(len(directions)), directions])
    weights = np.linalg.pinv(design, rtol=0.05)[0]
    present = np.unique(movements.groups[movements.moved])
    return np.asarray(np.tensordot(weights / weights.sum(), values[present], 1))


def best_lag_s(tried_s: Array, scores: Array) -> Array:
    """N lags at which L × N scores peak, where NaN marks lags that could not be scored."""
    known = np.isfinite(scores).all(axis=1)
    if known.sum() < 3:
        raise Unsupported("more of each trial before its movement")
    return peak_lag_s(tried_s[known], scores[known])


def trajectory_section(
    movements: Movements,
    tuning: RootTuning,
    halves: list[tuple[Array, RootTuning]],
    units: Array,
    lag_s: float,
    geometric: bool = False,
) -> Json:
    """`halves` pairs flagged trials with the tuning of the others."""

    def series(rows: Array, fit: RootTuning) -> Array:
        return fit.vectors(movements.mean_roots(rows, lag_s), units, geometric)

    vectors, velocity = series(movements.moved, tuning), movements.mean_velocity(movements.moved)
    held_out = {"correlation": np.nan, "speed_r": np.nan}
    with suppress(Unsupported):
        if halves:
            # Averaged before scoring, so that as many trials stand behind it as behind the fitted.
            each = np.array([series(*half) for half in halves])
            mean = ratio(np.nansum(each, axis=0), np.isfinite(each).sum(axis=0), np.nan)
            held_out = _scores(mean, velocity)

    a, b = _known(vectors, velocity)
    lengths, speeds = np.linalg.norm(a, axis=1), np.linalg.norm(b, axis=1)
    slope, intercept = np.linalg.lstsq(np.column_stack([speeds, np.ones(len(b))]), lengths)[0]
    scale = ratio((a * b).sum(), np.square(a).sum())  # the vector has no unit of its own
    # Both paths skip the bins that either lacks, so that they stay comparable.
    known = np.isfinite(vectors + velocity)
    neural, hand = (np.where(known, v, 0) for v in (vectors * scale, velocity))
    widths_s = movements.target_bin_s[:, None, None]
    return {
        "units": tuning.chosen[units].sum(),
        "lag_s": lag_s,
        "fitted": _scores(vectors, velocity),
        "held_out": held_out,
        "length_on_speed": {"slope": slope, "intercept": intercept},
        "lengths": lengths,
        "speeds": speeds,
        "neural_trajectories": neural_trajectory(neural, widths_s),
        "hand_trajectories": neural_trajectory(hand, widths_s),
    }


def _known(vectors: Array, velocity: Array) -> tuple[Array, Array]:
    """The K × D pairs that are there, from two M × B × D series."""
    known = np.isfinite(vectors + velocity).all(axis=-1)
    if known.sum() < 0.6 * np.isfinite(velocity).all(axis=-1).sum() or not known.any():
        raise Unsupported("more of each trial before its movement")
    return vectors[known], velocity[known]


def _scores(vectors: Array, velocity: Array) -> dict[str, float]:
    pair = _known(vectors, velocity)
    lengths = (np.linalg.norm(v, axis=1, keepdims=True) for v in pair)
    return {"correlation": field_correlation(*pair), "speed_r": field_correlation(*lengths)}
