"""Find the channels that are flat, saturated, bridged, noisy or not finite."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from decoder_server.blocks.block import Array
from decoder_server.rigs.voltage.workspace import INT16_RAIL

FLAT, SATURATED, NOT_FINITE = "flat", "saturated", "not finite"
BRIDGED, NOISY = "bridged", "noisy"
BAD_SHARE = 0.1  # of the samples; a channel with fewer bad ones is muted only while they last
FAINT = 0.03  # of the usual channel's steps from sample to sample: a grounded input, in any unit
NOISY_RMS = 10  # times the usual one, at least
BRIDGED_CORRELATION = 0.9
BRIDGED_DISTANCE = 0.05  # of the usual distance from a channel to its nearest
NAMED = 32
_EFFECTS = {
    BRIDGED: "Each has the spikes of another.",
    NOISY: "Through the average they drown other channels' spikes: give --reference regression.",
}


def dead_channels(pieces: Sequence[Array]) -> dict[str, Array]:
    """N flags for each fault that leaves a channel out, from pieces of T × N raw samples."""
    low = np.fmin.reduce([np.fmin.reduce(piece) for piece in pieces])
    high = np.fmax.reduce([np.fmax.reduce(piece) for piece in pieces])
    unknown, pinned, railed, steps = np.zeros((4, len(low)))
    for piece in pieces:
        steps += step_energy(piece)
        unknown += (~np.isfinite(piece)).sum(axis=0)
        extreme = (piece == low) | (piece == high)
        pinned += (extreme[1:] & (piece[1:] == piece[:-1])).sum(axis=0)
        if piece.dtype == np.int16:
            railed += ((piece >= INT16_RAIL) | (piece <= -INT16_RAIL)).sum(axis=0)
    limit = BAD_SHARE * sum(map(len, pieces))
    last_bits = 2 if pieces[0].dtype == np.int16 else 0  # a grounded input still flickers
    not_finite = unknown > limit
    flat = (high <= low.astype(float) + last_bits) & (railed <= limit) & ~not_finite
    saturated = (np.maximum(pinned, railed) > limit) & ~flat & ~not_finite
    if (live := ~(flat | saturated | not_finite)).any():
        flat |= live & (steps < FAINT**2 * np.median(steps[live]))
    return {FLAT: flat, SATURATED: saturated, NOT_FINITE: not_finite}


def step_energy(piece: Array) -> Array:
    """N: the sum of squared steps from sample to sample, which leaves out offsets and hum."""
    steps = np.nan_to_num(np.diff(piece.astype(np.float32), axis=0), copy=False)
    return np.asarray(np.einsum("tc,tc->c", steps, steps))


def noisy(rms_uv: Array) -> Array:
    """G flags, for channels whose share of their group's average outweighs the usual channel."""
    usual = np.median(rms_uv) if len(rms_uv) else 0.0
    return np.asarray(rms_uv > max(len(rms_uv), NOISY_RMS) * usual)


def bridges(covariance: Array) -> Array:
    """G labels, equal for channels that carry one signal, from their G × G covariance.

    A high correlation alone would not do: strong common noise makes every pair alike. A bridged
    pair is also far closer than other neighbours, whatever its two gains.
    """
    rms = np.sqrt(np.diag(covariance))
    distance = 1 - np.nan_to_num(covariance / np.outer(rms, rms))
    np.fill_diagonal(distance, np.inf)
    usual = np.percentile(distance.min(axis=1), 75) if len(rms) > 1 else 0.0
    close = distance <= np.clip(BRIDGED_DISTANCE * usual, 5e-6, 1 - BRIDGED_CORRELATION)
    return np.asarray(connected_components(close, directed=False)[1])


def describe(faults: dict[str, list[int]], names: list[str]) -> list[str]:
    """A sentence for each kind of fault."""
    return [
        f"Channels that are {kind}: {listed(channels, names)}. "
        + _EFFECTS.get(kind, "Their features are 0.")
        for kind, channels in faults.items()
    ]


def listed(channels: Sequence[int], names: list[str]) -> str:
    more = f" and {len(channels) - NAMED} more" if len(channels) > NAMED else ""
    return ", ".join(names[channel] for channel in channels[:NAMED]) + more
