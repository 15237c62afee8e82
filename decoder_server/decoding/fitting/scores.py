"""How close a decoded velocity is to the true one. Rows whose truth is unknown are skipped."""

import numpy as np

from decoder_server.blocks.block import Array, Block


def r2(decoded: Array, truth: Array) -> float | None:
    """Mean over the axes that vary of 1 - SSE/SST, for two T × D arrays."""
    known = known_rows(truth)
    if not known.any():
        return None
    decoded, truth = decoded[known], truth[known]
    total = ((truth - truth.mean(axis=0)) ** 2).sum(axis=0)
    varies = np.ptp(truth, axis=0) > 0
    if not varies.any():
        return None
    return float(np.mean(1 - ((decoded - truth) ** 2).sum(axis=0)[varies] / total[varies]))


def angle_error_deg(decoded: Array, truth: Array) -> float | None:
    """Mean angle between the rows of two T × D arrays. No output at all counts as 90°."""
    known = known_rows(truth) & (truth != 0).any(axis=1)
    if not known.any():
        return None
    cosines = (unit(decoded[known]) * unit(truth[known])).sum(axis=1)
    return float(np.degrees(np.arccos(np.clip(cosines, -1, 1))).mean())


def shifted(decoded: Array, block: Block, lead_s: float) -> Array:
    """The T × D output moved later by `lead_s` within each stretch, with zeros before it."""
    lead = round(lead_s / block.bin_s)
    later = np.zeros(decoded.shape)
    for rows in block.stretches():
        later[rows][lead:] = decoded[rows][: max(rows.stop - rows.start - lead, 0)]
    return later


def unit(vectors: Array) -> Array:
    """Vectors along the last axis, scaled to length 1. Zero stays zero."""
    length = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.asarray(vectors / np.where(length > 0, length, 1))


def known_rows(vectors: Array) -> Array:
    """T flags: the rows of a T × D array that are finite throughout."""
    return np.asarray(np.isfinite(vectors).all(axis=1))
