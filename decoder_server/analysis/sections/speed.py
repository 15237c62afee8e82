"""Speed and lag for the whole population and for each group of channels."""

from contextlib import suppress

import numpy as np
from scipy import stats

from decoder_server.analysis.findings import Findings, Json, Unsupported
from decoder_server.analysis.lags import Lags, fit_lags
from decoder_server.analysis.movements import BINS_BEFORE, Movements
from decoder_server.analysis.options import AnalysisOptions
from decoder_server.analysis.recording import Recording
from decoder_server.analysis.sections import profiles, trajectories
from decoder_server.analysis.sections.units import by_unit, uniformity
from decoder_server.analysis.trials import Trials
from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting.scores import unit as normalize


def search_lags(recording: Recording, alpha: float) -> Lags:
    if recording.velocity is None:
        raise Unsupported("position or velocity")
    block = recording.block
    # Planning in a delay would look like a very long lead.
    usable = None if block.phase is None else block.phase != "delay"
    lags = fit_lags(recording.rates, recording.velocity, block.bin_s, recording.clock, usable)
    if not _follow_the_hand(lags.p, alpha):
        raise Unsupported("units whose rates follow the velocity; no more do here than by chance")
    return lags


def _follow_the_hand(p: Array, alpha: float) -> bool:
    many = stats.binom.sf((p < alpha).sum() - 1, len(p), alpha) < 0.01
    return bool(many or p.min() * len(p) < 0.01)


def lag_section(
    lags: Lags, units: Array, options: AnalysisOptions, rng: np.random.Generator
) -> Json:
    related = units[lags.p[units] < options.alpha]
    result: Json = {
        "channels": units,
        "related_units": len(related),
        "rayleigh": uniformity(normalize(lags.coefficients[related, 2:])),
        **dict.fromkeys(("lag_s", "lag_interval_s", "median_unit_lag_s", "fit_by_lag")),
        "lag_at_limit": False,
        **dict.fromkeys(("vector", "profiles", "gain")),
    }
    if not _follow_the_hand(lags.p[units], options.alpha):
        return result
    lag_s = lags.common_lag_s(units)
    drawn = [lags.common_lag_s(rng.choice(units, len(units))) for _ in range(options.resamples)]
    return result | {
        "lag_s": lag_s,
        "lag_interval_s": np.percentile(drawn, [2.5, 97.5]) if len(units) > 2 else None,
        "lag_at_limit": lags.at_limit(lag_s),
        "median_unit_lag_s": np.median(lags.lag_s[related]) if len(related) else None,
        "fit_by_lag": lags.common_fit(units),
    }


def add_movement_analyses(
    parts: dict[str, Json],
    movements: Movements,
    trials: Trials,
    tried_s: Array,
    alpha: float,
    rng: np.random.Generator,
    findings: Findings,
) -> list[Json]:
    """Fill in each part from `lag_section`, keyed by how a message names it. Gives N records."""
    tuning = trajectories.fit_roots(movements, trials, movements.moved, alpha)
    halves = []
    with suppress(Unsupported):
        folds = trials.folds(2, rng)
        halves = [(f, trajectories.fit_roots(movements, trials, ~f, alpha)) for f in folds]
    groups = [part["channels"] for part in parts.values()]
    correlations, common = trajectories.correlations_by_lag(movements, tuning, groups, tried_s)
    roots = movements.mean_roots(movements.moved, before=BINS_BEFORE)
    speed = profiles.speed_profile(movements)
    directions = trajectories.hand_directions(movements, trials)
    starts_at_rest = trials.source != "pieces"

    for (suffix, part), correlation in zip(parts.items(), correlations.T, strict=True):
        units = part["channels"]
        if part["lag_s"] is None:
            findings.skip(f"Speed and lag{suffix}", "units whose rates follow the velocity")
            continue
        with findings.attempt(f"Neural trajectories{suffix}"):
            lag_s = part["lag_s"]
            # Means of pieces barely change over their bins, and so say little about the lag.
            if starts_at_rest and np.isfinite(correlation).any():
                lag_s = trajectories.best_lag_s(tried_s, correlation[:, None])[0]
            found = trajectories.trajectory_section(movements, tuning, halves, units, lag_s)
            part["vector"] = found | {"correlation_by_lag": correlation}
        with findings.attempt(f"Speed as a gain{suffix}"):
            part["gain"] = profiles.gain_section(
                movements, tuning, units, directions, part["lag_s"]
            )
        if starts_at_rest:
            with findings.attempt(f"Speed profiles{suffix}"):
                found = profiles.profile_section(movements, tuning, units, roots)
                ensemble = common[..., units].mean(axis=2, keepdims=True)
                lag_s, r2 = profiles.follow_speed(ensemble, speed, tried_s)
                part["profiles"] = found | {"lag_s": lag_s[0], "r2": r2[0]}
    if not starts_at_rest:
        findings.skip("Speed profiles", "trials that start from rest")
        findings.note(
            "Pieces averaged by direction differ little in speed, so speed r says little."
        )
        return []
    with suppress(Unsupported):  # said above, of the profiles
        lag_s, r2 = profiles.follow_speed(common, speed, tried_s)
        return by_unit(nondirectional_lag_s=np.where(r2 > 0, lag_s, np.nan), nondirectional_r2=r2)
    return []
