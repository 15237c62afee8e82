"""Each channel's usual range, measured so that artifacts in the block do not widen it."""

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.runtime.guard import BOUND_SD, Guard

_MOST_VALUES, _FEWEST_ROWS = 4_000_000, 2000  # a longer block is sampled
USUAL_SHARE = 0.97  # real arrays had artifacts in up to 0.6% of their bins
_GROSS = 0.5  # all channels this far to their bounds at once is an artifact, however frequent
_PASSES = 3


def measure_guard(counts: Array, sqrt: bool, left_out: list[int] | None = None) -> Guard:
    """From T × N counts."""
    most = max(_MOST_VALUES // counts.shape[1], _FEWEST_ROWS)
    sample = counts[np.linspace(0, len(counts) - 1, min(len(counts), most)).astype(int)]
    features = np.sqrt(np.maximum(sample, 0), dtype=float) if sqrt else sample.astype(float)
    used = counts.min(axis=0) < counts.max(axis=0)
    used[left_out or []] = False
    spike, usual = _one_spike(features), features
    for _ in range(_PASSES):
        center, std = usual.mean(axis=0), usual.std(axis=0)
        bound = (BOUND_SD * std + spike) * used
        common = Guard(center, bound, np.array(1.0)).common(features)
        # Every channel up by one standard deviation at once is the least that is an artifact.
        one_sd = (std[bound > 0] / bound[bound > 0]).sum() / max(int(np.count_nonzero(bound)), 1)
        limit = max(2 * _usual(common), one_sd, 1e-3)
        usual = features[common <= limit]
    return Guard(center, bound, np.array(limit))


def _usual(common: Array) -> float:
    """The most that the mean excursion usually is."""
    if np.quantile(common, USUAL_SHARE) > _GROSS > common.min():
        common = common[common < _GROSS]
    return float(np.quantile(common, USUAL_SHARE))


def _one_spike(features: Array) -> Array:
    """N: what one spike adds, in the features' own unit. About 0 where they are continuous."""
    lowest = features.min(axis=0)
    at_lowest = features == lowest
    step = np.where(at_lowest, np.inf, features).min(axis=0) - lowest
    # The usual step caps it, as a silent channel's only event may have been a burst.
    counted = np.isfinite(step) & (at_lowest.sum(axis=0) > 1)
    return np.asarray(np.minimum(step, np.median(step[counted]) if counted.any() else 0))
