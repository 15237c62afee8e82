"""Find the channels that are flat, saturated, bridged or not finite."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from decoder_server.blocks.block import Array
from decoder_server.rigs.voltage.workspace import INT16_RAIL

FLAT, SATURATED, NOT_FINITE, BRIDGED = "flat", "saturated", "not finite", "bridged"
BAD_SHARE = 0.1  # of the samples; a channel with fewer bad ones is muted only while they last
BRIDGED_CORRELATION = 0.9
BRIDGED_DISTANCE = 0.05  # of the usual distance from a channel to its nearest
NAMED = 32


def dead_channels(pieces: Sequence[Array]) -> dict[str, Array]:
    """N flags for each fault that leaves a channel out, from pieces of T × N raw samples."""
    low = np.fmin.reduce([np.fmin.reduce(piece) for piece in pieces])
    high = np.fmax.reduce([np.fmax.reduce(piece) for piece in pieces])
    unknown, pinned, railed = np.zeros((3, len(low)))
    for piece in pieces:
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
    return {FLAT: flat, SATURATED: saturated, NOT_FINITE: not_finite}


def bridges(covariance: Array) -> Array:
    """G labels, equal for channels that carry one signal, from their G × G covariance.

    Correlation alone would not do: strong common noise makes every pair alike. A bridged pair is
    also far closer than other neighbours, by the variance of its difference.
    """
    variance = np.diag(covariance)
    distance = variance[:, None] + variance - 2 * covariance
    np.fill_diagonal(distance, np.inf)
    usual = np.percentile(distance.min(axis=1), 75) if len(variance) > 1 else 0.0
    close = distance <= np.maximum(BRIDGED_DISTANCE * usual, 1e-5 * variance)
    alike = covariance > BRIDGED_CORRELATION * np.sqrt(np.outer(variance, variance))
    return np.asarray(connected_components(close & alike, directed=False)[1])


def describe(faults: dict[str, list[int]], names: list[str]) -> list[str]:
    """A sentence for each kind of fault."""
    return [
        f"Channels that are {kind}: {listed(channels, names)}. "
        + ("Each has the spikes of another." if kind == BRIDGED else "Their features are 0.")
        for kind, channels in faults.items()
    ]


def listed(channels: Sequence[int], names: list[str]) -> str:
    more = f" and {len(channels) - NAMED} more" if len(channels) > NAMED else ""
    return ", ".join(names[channel] for channel in channels[:NAMED]) + more
