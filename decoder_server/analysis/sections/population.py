"""How well the population gives the direction of a movement, fitted and held out."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from decoder_server.analysis.anova import group_means
from decoder_server.analysis.findings import Findings, Json, Unsupported
from decoder_server.analysis.options import AnalysisOptions
from decoder_server.analysis.sections.units import by_unit
from decoder_server.analysis.spaces import snapped
from decoder_server.analysis.sphere import angle_deg
from decoder_server.analysis.trials import Trials
from decoder_server.analysis.tuning import Tuning
from decoder_server.analysis.vectors import confidence_cone_deg, ole_vectors, population_vector
from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting.scores import unit as normalize

FOLDS = 5
SIZES = (2, 3, 4, 5, 10, 15, 25, 50, 100)
SIZE_RESAMPLES = 100
ESTIMATORS = ("pv", "pv_centered", "ole", "ole_offset")

Fits = list[tuple[Array, Tuning]]  # K flags for some trials, and the tuning of all the others


def held_out_fits(trials: Trials, folds: Iterable[Array], alpha: float) -> Fits:
    """A fit for each fold, or none at all if some fold leaves too little to fit."""
    with suppress(Unsupported):
        return [(fold, trials.take(~fold).fit(alpha)) for fold in folds]
    return []


def tuned_vector(tuning: Tuning, rates: Array) -> Array:
    """The population vector of 1986, for ... × N rates."""
    return population_vector(rates, tuning.baseline, tuning.preferred * tuning.tuned[:, None])


def estimate(tuning: Tuning, rates: Array, units: Array | None = None) -> Array:
    """E × K × D vectors, by each of ESTIMATORS, from K × N rates of the tuned units.

    With R × n `units`, each row is a population of its own, and the result is E × R × K × D.
    """
    units = np.flatnonzero(tuning.tuned) if units is None else units
    rates, means = rates.T[units].mT, tuning.mean_rates.T[units].mT
    baseline, preferred = tuning.baseline[units][..., None, :], tuning.preferred[units]
    directions, center = normalize(tuning.mean_directions), means.mean(axis=-2, keepdims=True)
    ole = population_vector(rates, center, ole_vectors(means, directions, tuning.noise[units]))
    return np.array(
        [
            population_vector(rates, baseline, preferred),
            population_vector(rates, center, preferred),
            ole,
            # Centred rates cannot give the part that all the movements share; put it back.
            ole + directions.mean(axis=0),
        ]
    )


def held_out_vectors(trials: Trials, fits: Fits) -> Array:
    """E × K × D, each trial's from a fit without it; NaN with no fits."""
    vectors = np.full((len(ESTIMATORS), *trials.directions.shape), np.nan)
    for fold, tuning in fits:
        vectors[:, fold] = estimate(tuning, trials.rates[fold])
    return vectors


def held_out_votes(trials: Trials, fits: Fits) -> Json:
    """The errors that `preferred_direction_test` gives, on trials that were not fitted."""
    real, nearest = np.full((2, *trials.directions.shape), np.nan)
    for fold, fit in fits:
        weights = (trials.rates[fold] - fit.mean_rates.mean(axis=0)) * fit.tuned
        real[fold] = weights @ fit.preferred
        nearest[fold] = weights @ snapped(fit.preferred, normalize(fit.mean_directions))
    return {
        "held_out_error_deg": target_errors_deg(real, trials).mean(),
        "snapped_held_out_error_deg": target_errors_deg(nearest, trials).mean(),
    }


def target_errors_deg(vectors: Array, trials: Trials) -> Array:
    """M angles between each target's direction and the mean of its K × D vectors."""
    if np.isnan(vectors).any():
        return np.full(trials.groups.max() + 1, np.nan)
    means = (group_means(values, trials.groups) for values in (vectors, trials.directions))
    return angle_deg(*means)


def errors(fitted: Array, held_out: Array, trials: Trials) -> Json:
    """Mean errors of K × D vectors: of each target's mean, and of single trials."""
    directions = normalize(group_means(trials.directions, trials.groups))
    result = {}
    for name, vectors in (("fitted", fitted), ("held_out", held_out)):
        undefined = np.nan if np.isnan(vectors).any() else 0.0
        nearest = (vectors @ directions.T).argmax(axis=1) == trials.groups
        result[name] = {
            "error_deg": target_errors_deg(vectors, trials).mean(),
            "trial_error_deg": angle_deg(vectors, trials.directions).mean() + undefined,
            "nearest_correct": nearest.mean() + undefined,
        }
    return result


def population_section(
    trials: Trials,
    tuning: Tuning,
    fits: Fits,
    options: AnalysisOptions,
    rng: np.random.Generator,
    findings: Findings,
) -> Json:
    if not tuning.tuned.any():
        raise Unsupported("at least one tuned unit")
    if not fits:
        findings.skip("Held-out errors", "more trials")
    fitted, held_out = estimate(tuning, trials.rates), held_out_vectors(trials, fits)
    targets = range(len(tuning.mean_rates))
    others = held_out_fits(trials, (trials.groups == group for group in targets), options.alpha)
    if not others or any(fit.rank < tuning.rank for _, fit in others):
        findings.skip("Error in new directions", "more directions, so that one can be left out")
        others = []
    new_deg = target_errors_deg(held_out_vectors(trials, others)[0], trials)

    cone_deg, unit_cone_deg = np.full((2, len(targets)), np.nan)
    if tuning.anova_p is None:
        findings.skip("Confidence cones", "two or more trials a target")
    for group in targets:
        with suppress(Unsupported):
            vectors = fitted[0][trials.groups == group]
            cone_deg[group] = confidence_cone_deg(vectors, rng, options.resamples)
        with suppress(Unsupported):
            parts = (tuning.mean_rates[group] - tuning.baseline)[:, None] * tuning.preferred
            unit_cone_deg[group] = confidence_cone_deg(parts[tuning.tuned], rng, options.resamples)

    return {
        "units": tuning.tuned.sum(),
        **{name: errors(fitted[i], held_out[i], trials) for i, name in enumerate(ESTIMATORS)},
        "new_direction_error_deg": new_deg.mean(),
        "targets": by_unit(
            name=np.array(trials.names()),
            direction=normalize(tuning.mean_directions),
            vector=group_means(fitted[0], trials.groups),
            error_deg=target_errors_deg(fitted[0], trials),
            held_out_error_deg=target_errors_deg(held_out[0], trials),
            new_direction_error_deg=new_deg,
            cone_deg=cone_deg,
            unit_cone_deg=unit_cone_deg,
        ),
        "by_size": _by_size(trials, tuning, options.alpha, rng),
    }


def _by_size(trials: Trials, tuning: Tuning, alpha: float, rng: np.random.Generator) -> list[Json]:
    """The error of each target's mean, from units drawn with replacement (1999, figure 3)."""
    halves = []
    for fold, fit in held_out_fits(trials, trials.folds(2, rng), alpha):
        test = trials.take(fold)
        rates, directions = (group_means(v, test.groups) for v in (test.rates, test.directions))
        halves.append((fit, rates, directions))
    n_tuned = int(tuning.tuned.sum())

    def error_deg(fit: Tuning, rates: Array, directions: Array, size: int) -> Array:
        tuned = np.flatnonzero(fit.tuned)
        everyone = size == n_tuned or not len(tuned)
        draws = tuned[None] if everyone else rng.choice(tuned, (SIZE_RESAMPLES, size))
        return np.asarray(angle_deg(estimate(fit, rates, draws), directions).mean(axis=(1, 2)))

    rows = []
    for size in (*(size for size in SIZES if size < n_tuned), n_tuned):
        fitted = error_deg(tuning, tuning.mean_rates, tuning.mean_directions, size)
        held_out = np.mean([error_deg(*half, size) for half in halves] or [fitted * np.nan], axis=0)
        each = by_unit(error_deg=fitted, held_out_error_deg=held_out)
        rows.append({"units": size, **dict(zip(ESTIMATORS, each, strict=True))})
    return rows
