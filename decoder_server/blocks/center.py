"""Where reaches start, in blocks that have targets and no cursor."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from decoder_server.blocks.block import Array, Block

_CLOSE = 0.05  # of the targets' spread: a center this far off turns a direction by 3°
_MOST_MIRRORED = 1000  # more distinct targets than this are not a pattern


def centered(blocks: Sequence[Block]) -> tuple[list[Block], list[str]]:
    """The blocks with targets measured from their center where no cursor says more; and notes.

    Targets in pixels lie around the middle of a screen, and all in one direction from its origin.
    """
    blind = [block for block in blocks if block.target is not None and not _has_cursor(block)]
    if not blind:
        return list(blocks), []
    points = np.unique(np.concatenate([_goals(block) for block in blind]), axis=0)
    if not _span_their_space(points) or _around_the_origin(points):
        return list(blocks), []

    center = _center(points)
    if center is not None:
        moved = [replace(b, target=b.target - center) if b in blind else b for b in blocks]
        where = ", ".join(f"{x:g}" for x in np.round(center / _step(points)) * _step(points) + 0.0)
        return moved, [
            f"There is no cursor, so directions are taken from the targets' center, ({where}). "
            f"If reaches start elsewhere, give the position too."
        ]
    labelled = all(block.label is not None and (block.label != "").any() for block in blind)
    if labelled or np.linalg.norm(points.mean(axis=0)) < _spread(points) / 2:
        return list(blocks), []
    return list(blocks), [
        "There is no cursor, so directions are taken from the origin, and the targets lie to one "
        "side of it. If reaches start elsewhere, every direction is wrong: give the position too, "
        "or subtract the starting point from the targets."
    ]


def _has_cursor(block: Block) -> bool:
    return block.cursor is not None and bool(np.isfinite(block.cursor).all(axis=1).any())


def _goals(block: Block) -> Array:
    assert block.target is not None
    goals = block.target[block.reaching]
    return np.asarray(goals[(np.abs(goals) < 1e30).all(axis=1)])


def _spread(points: Array) -> float:
    return float(np.sqrt(points.var(axis=0).sum()))


def _step(points: Array) -> float:
    """A power of ten, about a hundredth of the spread, to which a center is worth stating."""
    return float(10 ** np.floor(np.log10(_spread(points)) - 1))


def _span_their_space(points: Array) -> bool:
    """Fewer or flatter points have no center to find. An axis that never varies does not count."""
    if len(points) < 2:
        return False
    varying = points[:, np.ptp(points, axis=0) > 0]
    return bool(np.linalg.matrix_rank(varying - varying.mean(axis=0)) == varying.shape[1])


def _around_the_origin(points: Array) -> bool:
    """One target is the origin itself, or all lie on a few rings about it, or it is their mean."""
    distances, close = np.sort(np.linalg.norm(points, axis=1)), _CLOSE * _spread(points)
    rays = np.unique(
        (points / np.linalg.norm(points, axis=1)[:, None].clip(close)).round(3), axis=0
    )
    on_shared_rays = 1 < len(rays) <= len(points) / 2
    balanced = np.linalg.norm(points.mean(axis=0)) < close
    return bool(distances[0] < close or distances.std() < close or on_shared_rays or balanced)


def _center(points: Array) -> Array | None:
    """Of a ring or an arc, or of a symmetric pattern such as a grid. None for anything else."""
    middle, close = points.mean(axis=0), _CLOSE * _spread(points)
    offsets = points - middle
    if len(points) <= _MOST_MIRRORED:
        to_mirror_image = np.linalg.norm(offsets[:, None] + offsets, axis=2).min(axis=1)
        if to_mirror_image.max() < close:
            return np.asarray(middle)
    # On a sphere about c, |x|² - 2 c·x is the same for every x.
    squares = (offsets**2).sum(axis=1)
    shift = np.linalg.lstsq(2 * offsets, squares - squares.mean(), rcond=None)[0]
    on_sphere = np.linalg.norm(offsets - shift, axis=1).std() < close / 2
    # Any three points of a plane lie on a circle, which shows nothing unless they are even.
    proven = len(points) > points.shape[1] + 1 or np.linalg.norm(shift) < close
    return np.asarray(middle + shift) if on_sphere and proven else None
