"""Each unit's tuning, and the population's in sum."""

from typing import Any

import numpy as np

from decoder_server.analysis.anova import group_means
from decoder_server.analysis.findings import Findings, Json
from decoder_server.analysis.lags import Lags
from decoder_server.analysis.recording import Recording
from decoder_server.analysis.sphere import ratio, rayleigh_test
from decoder_server.analysis.trials import Trials
from decoder_server.analysis.tuning import KINDS, Tuning
from decoder_server.analysis.vectors import vector_bias
from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting.order import change_slowly, in_runs
from decoder_server.decoding.fitting.scores import unit as normalize

TUNING_KEYS = ("kind", "baseline", "depth", "preferred_direction", "r2")
LAG_KEYS = ("lag_s", "lag_interval_s", "lag_at_limit", "velocity_tuning")


def by_unit(**columns: Array | list[Any] | None) -> list[Json]:
    """N records from columns that are N long, or None throughout."""
    count = next(len(column) for column in columns.values() if column is not None)
    return [{k: None if c is None else c[i] for k, c in columns.items()} for i in range(count)]


def bare_units(recording: Recording) -> list[Json]:
    """What any block can say of its channels. The rest is null until an analysis fills it in."""
    return by_unit(
        name=np.array(recording.block.channel_names),
        mean_rate=recording.rates.mean(axis=0),
        silent=np.ptp(recording.rates, axis=0) == 0,
        **dict.fromkeys((*TUNING_KEYS, *LAG_KEYS)),
    )


def brief_tuning(tuning: Tuning) -> list[Json]:
    columns = (tuning.kind, tuning.baseline, tuning.depth, tuning.preferred, tuning.r2)
    return by_unit(**dict(zip(TUNING_KEYS, columns, strict=True)))


def unit_tuning(trials: Trials, tuning: Tuning) -> list[Json]:
    squares = group_means(np.square(trials.rates - tuning.mean_rates[trials.groups]), trials.groups)
    details = by_unit(
        coefficients=tuning.coefficients,
        baseline_se=tuning.baseline_se,
        coefficients_se=tuning.coefficients_se,
        means_r2=tuning.means_r2,
        anova_p=tuning.anova_p,
        regression_p=tuning.regression_p,
        mean_rates=tuning.mean_rates.T,
        mean_rates_se=np.sqrt(ratio(squares.T, np.bincount(trials.groups) - 1, np.nan)),
    )
    return [brief | more for brief, more in zip(brief_tuning(tuning), details, strict=True)]


def unit_lags(lags: Lags, alpha: float) -> list[Json]:
    models = by_unit(
        baseline=lags.coefficients[:, 0],
        speed_coefficient=lags.coefficients[:, 1],
        coefficients=lags.coefficients[:, 2:],
        preferred_direction=normalize(lags.coefficients[:, 2:]),
        r2=lags.r2,
        p=lags.p,
    )
    # The best lag of a unit that does not follow the hand is noise.
    lag_s = np.where(lags.p < alpha, lags.lag_s, np.nan)
    intervals = [
        ends if p < alpha else None for ends, p in zip(lags.interval_s, lags.p, strict=True)
    ]
    return by_unit(
        lag_s=lag_s,
        lag_interval_s=intervals,
        lag_at_limit=lags.at_limit(lag_s),
        velocity_tuning=models,
    )


def uniformity(preferred: Array) -> Json | None:
    if len(preferred) < 2:
        return None
    z, p = rayleigh_test(preferred)
    return {"units": len(preferred), "z": z, "p": p}


def census(tuning: Tuning, units: Array | slice = slice(None)) -> Json:
    """How many of these units are of each kind, and whether the tuned ones prefer evenly."""
    tuned = tuning.tuned[units]
    preferred, bias = tuning.preferred[units][tuned], None
    if tuned.any():
        eigenvalues, worst_deg = vector_bias(tuning.depth[units][tuned], preferred @ tuning.axes)
        bias = {"eigenvalues": eigenvalues, "worst_error_deg": worst_deg}
    return {
        "kinds": {kind: (tuning.kind[units] == kind).sum() for kind in KINDS},
        "rayleigh": uniformity(preferred),
        "bias": bias,
    }


def _in_blocked_order(trials: Trials) -> bool:
    if trials.source == "pieces":
        return False
    # Scattered reaches to one target fall in several sectors, which breaks up its run.
    return in_runs(trials.groups) or (trials.sectors and change_slowly(trials.directions))


def tuning_summary(trials: Trials, tuning: Tuning, findings: Findings) -> Json:
    count, dims = tuning.mean_directions.shape
    if trials.source == "pieces":
        findings.note(
            "With no trials, short pieces of the movement stand in for them; "
            "baseline and depth hold at their mean speed."
        )
    if trials.sectors:
        findings.note(
            f"Directions do not repeat, so the ANOVA and the errors per target use {count} sectors "
            "of neighbouring directions. The regression uses each trial's own."
        )
    elif tuning.anova_p is None:
        findings.skip("ANOVA over directions", "two or more trials a target")
        findings.note("With no ANOVA, the regression alone says whether a unit is tuned.")
    elif not tuning.over_means:
        findings.note(f"{count} directions are too few for F over their means; it is over trials.")
    if tuning.rank < dims:
        findings.note(
            f"The directions span only {tuning.rank} of {dims} dimensions, "
            "so preferred directions are confined to those."
        )
    return {
        "trials": len(trials),
        "source": trials.source,
        "sectors": trials.sectors,
        "in_runs": _in_blocked_order(trials),
        "dims": dims,
        "tested_over": "means" if tuning.over_means else "trials",
        **census(tuning),
        "directions": by_unit(
            name=np.array(trials.names()),
            direction=normalize(tuning.mean_directions),
            trials=np.bincount(trials.groups),
        ),
    }
