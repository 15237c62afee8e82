"""Why a fit that beats chance may still do worse on a live stream than its score says."""

import numpy as np

from decoder_server.decoding.fitting.dataset import Dataset
from decoder_server.decoding.fitting.scores import known_rows

_FEWEST_CUTS, _LONGEST_CUT_S = 5, 3.0
_REST_SPEED = 0.05  # of the usual peak
_LEAST_REST = 0.2  # of the bins: real continuous recordings have 0.2 to 0.3
_AMPLE_S = 180.0
_INDEPENDENT_S = 0.25  # about how long a velocity lasts
_MOST_LOST_R2 = 0.15


def never_rested(data: Dataset) -> list[str]:
    """For trials cut around their reaches. Intent from targets says nothing of how a hand rests."""
    cuts = np.count_nonzero(data.age == 0)
    short = cuts >= _FEWEST_CUTS and len(data.age) / cuts * data.bin_s < _LONGEST_CUT_S
    if data.aimed or not short or not data.age.any():
        return []
    speed = np.linalg.norm(data.velocity[known_rows(data.velocity)], axis=1)
    resting = np.mean(speed < _REST_SPEED * np.quantile(speed, 0.95))
    if resting >= _LEAST_REST:
        return []
    return [
        f"The trials are cut around their reaches, and only {resting:.0%} of the bins are at "
        f"rest. On a live stream, which rests much of the time, this decoder will score far "
        f"below its held-out R². Calibrate on the uncut recording, rests included."
    ]


def too_little_data(data: Dataset, r2: float) -> list[str]:
    """A regression on M inputs from n samples loses about (1 - R²) M / n to their noise."""
    bins = int(known_rows(data.velocity).sum())
    seconds = bins * data.bin_s
    samples = min(seconds / _INDEPENDENT_S, bins)
    if seconds >= _AMPLE_S or (1 - r2) * (data.width - 1) / samples <= _MOST_LOST_R2:
        return []
    return [
        f"Too little data: {seconds:.0f} s is short for {data.width - 1} channels this noisy, so "
        f"the decoder may do much worse than its held-out score. Record at least three minutes, "
        f"or start from an earlier decoder with --prior."
    ]
