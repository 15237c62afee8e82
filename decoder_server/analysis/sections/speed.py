"""Speed and lag for the whole population and for each group of channels."""

from collections.abc import Callable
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

CHECK_RESAMPLES = 100  # behind the intervals of the lags that only check the population's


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
    return result | {
        "lag_s": lag_s,
        "lag_interval_s": _interval_s(lags.common_lag_s, units, rng, options.resamples),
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
    lagged = np.array([movements.mean_roots(movements.moved, lag_s) for lag_s in tried_s])
    common = np.array([trajectories.without_direction(at, movements, tuning) for at in lagged])
    roots = movements.mean_roots(movements.moved, before=BINS_BEFORE)
    velocity, speed = movements.mean_velocity(movements.moved), profiles.speed_profile(movements)
    directions = trajectories.hand_directions(movements, trials)
    starts_at_rest = trials.source != "pieces"

    def correlation(units: Array) -> Array:
        return trajectories.correlation_by_lag(lagged, velocity, tuning, units)

    def vector_lag_s(units: Array) -> float:
        return float(trajectories.best_lag_s(tried_s, correlation(units)[:, None])[0])

    def follow_speed(units: Array) -> tuple[Array, Array]:
        return profiles.follow_speed(common[..., units].mean(axis=2, keepdims=True), speed, tried_s)

    for suffix, part in parts.items():
        units = part["channels"]
        if part["lag_s"] is None:
            findings.skip(f"Speed and lag{suffix}", "units whose rates follow the velocity")
            continue
        with findings.attempt(f"Neural trajectories{suffix}"):
            curve = correlation(units)
            # The vector's own best lag is only a check: its curve can be nearly flat.
            lag_s = _nearest_recorded_s(part["lag_s"], tried_s, curve)
            part["vector"] = vector = _centred_both_ways(movements, tuning, halves, units, lag_s)
            vector |= {"correlation_by_lag": curve, "best_lag_s": None, "best_lag_interval_s": None}
            # Means of pieces barely change over their bins, and so say little about the lag.
            if starts_at_rest:
                vector["best_lag_s"] = vector_lag_s(units)
                vector["best_lag_interval_s"] = _interval_s(vector_lag_s, tuning.voters(units), rng)
        with findings.attempt(f"Speed as a gain{suffix}"):
            part["gain"] = profiles.gain_section(
                movements, tuning, units, directions, part["lag_s"]
            )
        if starts_at_rest:
            with findings.attempt(f"Speed profiles{suffix}"):
                found = profiles.profile_section(movements, tuning, units, roots)
                (lag_s,), (r2,) = follow_speed(units)
                ends = _interval_s(lambda drawn: float(follow_speed(drawn)[0][0]), units, rng)
                part["profiles"] = found | {"lag_s": lag_s, "lag_interval_s": ends, "r2": r2}
    if not starts_at_rest:
        findings.skip("Speed profiles", "trials that start from rest")
        findings.note(
            "Pieces averaged by direction differ little in speed, so speed r says little."
        )
        return []
    with suppress(Unsupported):  # said above, of the profiles
        lags_s, r2 = profiles.follow_speed(common, speed, tried_s)
        return by_unit(nondirectional_lag_s=np.where(r2 > 0, lags_s, np.nan), nondirectional_r2=r2)
    return []


def _interval_s(
    lag_s: Callable[[Array], float],
    units: Array,
    rng: np.random.Generator,
    resamples: int = CHECK_RESAMPLES,
) -> Array | None:
    """The 95% interval of a lag, by resampling the units that give it."""
    if len(units) <= 2:
        return None
    drawn = [lag_s(rng.choice(units, len(units))) for _ in range(resamples)]
    return np.asarray(np.percentile(drawn, [2.5, 97.5]))


def _nearest_recorded_s(lag_s: float, tried_s: Array, scores: Array) -> float:
    """Tightly cut trials may not reach back as far as the lag."""
    recorded_s = tried_s[np.isfinite(scores)]
    return float(np.clip(lag_s, recorded_s[0], recorded_s[-1])) if len(recorded_s) else lag_s


def _centred_both_ways(
    movements: Movements,
    tuning: trajectories.RootTuning,
    halves: list[tuple[Array, trajectories.RootTuning]],
    units: Array,
    lag_s: float,
) -> Json:
    usual, geometric = (
        trajectories.trajectory_section(movements, tuning, halves, units, lag_s, geometric)
        for geometric in (False, True)
    )
    kept = ("fitted", "held_out", "neural_trajectories")
    return usual | {"geometric_mean": {key: geometric[key] for key in kept}}
