"""Speed in single units' rates (Moran and Schwartz 1999, figures 4, 5, 10 and 11)."""

import numpy as np

from decoder_server.analysis.findings import Json, Unsupported
from decoder_server.analysis.movements import BINS_BEFORE, MOVEMENT_BINS, Movements
from decoder_server.analysis.recording import covered
from decoder_server.analysis.sections.trajectories import (
    RootTuning,
    best_lag_s,
    without_direction,
)
from decoder_server.analysis.signals import square_root
from decoder_server.analysis.sphere import ratio
from decoder_server.analysis.vectors import field_correlation
from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting.scores import unit as normalize

ANGLES_DEG = (0, 45, 90, 135, 180)


def speed_profile(movements: Movements, before: int = 0) -> Array:
    speeds = np.linalg.norm(movements.mean_velocity(movements.moved, before), axis=-1)
    return np.asarray(speeds[np.unique(movements.groups[movements.moved])].mean(axis=0))


def follow_speed(profiles: Array, speed: Array, tried_s: Array) -> tuple[Array, Array]:
    """N lags at which L × 10 × N nondirectional profiles best follow 10 speeds, and N r²."""
    r = np.full((len(tried_s), profiles.shape[2]), np.nan)
    for i, profile in enumerate(profiles):
        known = np.isfinite(profile).all(axis=1) & np.isfinite(speed)
        if known.sum() >= 0.7 * MOVEMENT_BINS:
            a, b = profile[known] - profile[known].mean(axis=0), speed[known] - speed[known].mean()
            r[i] = ratio(b @ a, np.linalg.norm(a, axis=0) * np.linalg.norm(b))
    return best_lag_s(tried_s, r), np.square(np.nanmax(r, axis=0).clip(0))


def profile_section(movements: Movements, tuning: RootTuning, units: Array, roots: Array) -> Json:
    """From M × 25 × N roots of mean rates, which are given as changes from the hold."""
    common = without_direction(roots[..., units], movements, tuning)
    recorded = np.flatnonzero(np.isfinite(common).all(axis=1))
    if len(recorded) < MOVEMENT_BINS / 2:
        raise Unsupported("trials that cover their movements")
    # The paper's hold is the first 5 of the 15 bins; take the same share of those recorded.
    hold = common[recorded[: max(1, (recorded < BINS_BEFORE).sum() // 3)]].mean(axis=0)
    present = np.unique(movements.groups[movements.moved])
    directional = (roots[present][..., units] - common).transpose(0, 2, 1)
    classes = _angle_classes(tuning.fit.mean_directions, tuning, units)
    return {
        "time_s": (np.arange(-BINS_BEFORE, MOVEMENT_BINS) + 0.5) * movements.bin_s,
        "speed": speed_profile(movements, BINS_BEFORE),
        "nondirectional": (common - hold).mean(axis=1),
        "directional": [
            {"angle_deg": angle, "profile": directional[pairs].mean(axis=0)}
            for angle, pairs in classes.items()
        ],
    }


def gain_section(
    movements: Movements, tuning: RootTuning, units: Array, directions: Array, lag_s: float
) -> list[Json]:
    """Each trial's root rate, over its unit's mean, regressed on peak speed (table 2)."""
    windows = movements.whole(lag_s)
    rows = covered(windows)
    speed = movements.peak_speed[rows]
    units = units[~movements.recording.signed[units]]  # these have no mean to divide by
    if len(speed) < 10 or speed.std() < 0.01 * speed.mean():
        raise Unsupported("ten or more movements that differ in peak speed")
    roots = square_root((windows @ movements.recording.rates)[rows][:, units], np.array(False))
    relative = ratio(roots, roots.mean(axis=0))
    result = []
    for angle, pairs in _angle_classes(directions[rows], tuning, units).items():
        x, y = speed[np.nonzero(pairs)[0]], relative[pairs]
        slope = ratio((x - x.mean()) @ y, np.square(x - x.mean()).sum())
        result.append(
            {
                "angle_deg": angle,
                "mean_rate": y.mean(),
                "slope": slope,
                "r": field_correlation(x[:, None], y[:, None]),
                "slow_rate": y.mean() + slope * (np.percentile(speed, 10) - x.mean()),
                "fast_rate": y.mean() + slope * (np.percentile(speed, 90) - x.mean()),
            }
        )
    if not result:
        raise Unsupported("well-tuned units whose rates are never negative")
    return result


def _angle_classes(directions: Array, tuning: RootTuning, units: Array) -> dict[int, Array]:
    """For each of ANGLES_DEG, K × N flags: the movement is that far from the unit's preferred."""
    cosines = normalize(directions) @ tuning.fit.preferred[units].T
    nearest = 45 * np.rint(np.degrees(np.arccos(cosines.clip(-1, 1))) / 45)
    classes = {angle: (nearest == angle) & tuning.chosen[units] for angle in ANGLES_DEG}
    return {angle: pairs for angle, pairs in classes.items() if pairs.any()}
