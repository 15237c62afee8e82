"""What the subject meant to do in each bin: the velocities that a decoder learns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from decoder_server.blocks.block import Array, Block
from decoder_server.blocks.center import centered
from decoder_server.decoding.fitting.options import CommonOptions, Intent
from decoder_server.decoding.fitting.scores import unit
from decoder_server.decoding.fitting.spaces import HAND_SPACE
from decoder_server.errors import UserError

LARGEST = 1e30  # squares and sums of anything smaller stay finite
_GLITCH = 5  # times the 99th percentile of speed; real hands stayed under 4
_REACTION_S = 0.2
_RADIUS_SHARE = 0.1  # of the way to a target, where the task gives no radius


@dataclass(frozen=True)
class Intended:
    intent: Intent
    velocity: list[Array]  # T × D for each block, NaN where unknown
    speed: float | None = None  # where it was not measured
    movements: dict[str, list[float]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def intended(blocks: Sequence[Block], options: CommonOptions) -> Intended:
    moved = all(b.movement is not None and np.nan_to_num(b.movement).any() for b in blocks)
    if options.intent == "velocity" or (options.intent is None and moved):
        return _measured(blocks)
    blocks, notes = centered(blocks)
    if all(b.label is not None and (b.label != "").any() for b in blocks) and not moved:
        return replace(_discrete(blocks, options.speed or 1.0), warnings=tuple(notes))
    cure = "Record them with the block, or name them with --map."
    if not all(_known(b.target).any() for b in blocks):
        if options.intent is None:
            raise UserError(
                f"There is nothing to learn from: every block needs a position or velocity "
                f"that moves, or every block a target or label. {cure}"
            )
        raise UserError(f"Intent 'target' needs targets, and a block has none. {cure}")
    speed = options.speed or _distance(blocks)  # over one second
    velocities = [speed * _once_seen(block, _aim(block)) for block in blocks]
    return Intended("target", velocities, speed, warnings=tuple(notes))


def turned_to_target(blocks: Sequence[Block], speed: float | None) -> Intended:
    """ReFIT's intent (Gilja et al. 2012): the cursor's velocity turned toward the target.

    Speeds are scaled to a mean of `speed`. A fit always undershoots what it is taught, so a
    decoder taught its own speed would get slower with each refit.
    """
    if all(b.label is not None and (b.label != "").any() and b.position is None for b in blocks):
        return _discrete(centered(blocks)[0], speed or 1.0)
    if not all(_known(b.target).any() and _known(b.cursor).any() for b in blocks):
        raise UserError(
            "Recalibration needs a target and a cursor in every block. "
            "Collect the block while the task sends its target and a decoder or assist runs."
        )
    speed = speed or _distance(blocks)
    velocities = []
    for block in blocks:
        aim = _aim(block)
        velocities.append(speed * aim * _pace(block, np.linalg.norm(aim, axis=1) > 0)[:, None])
    return Intended("target", velocities, speed)


def _pace(block: Block, aiming: Array) -> Array:
    """T cursor speeds, with a mean of 1 over the bins that aim at a target."""
    speeds = np.full(len(block), np.nan)
    for velocity in (block.movement, block.decoded_velocity):
        if velocity is not None:
            known = _known(velocity)
            speeds[known] = np.linalg.norm(velocity[known], axis=1)
    seen = speeds[aiming & np.isfinite(speeds)]
    if not len(seen) or not (usual := np.median(seen)):
        return np.ones(len(block))
    # A stuck cursor is no wish to stand still, and a jump is no wish to fly.
    pace = np.clip(np.nan_to_num(speeds / usual, nan=1), 0.5, 2)
    return np.asarray(pace / pace[aiming].mean())


def _known(vectors: Array | None) -> Array:
    return np.zeros(1, bool) if vectors is None else np.all(np.abs(vectors) < LARGEST, axis=1)


def _cleaned(vectors: Array) -> Array:
    return np.where(_known(vectors)[:, None], vectors, np.nan)


def _measured(blocks: Sequence[Block]) -> Intended:
    velocities = [_cleaned(b.movement) for b in blocks if b.movement is not None]
    if len(velocities) < len(blocks):
        raise UserError(
            "Intent 'velocity' needs a measured position or velocity, and a block has neither. "
            "Use --intent target, or name them with --map."
        )
    warnings = []
    if any(map(_closed_loop, blocks)):
        warnings.append(
            "The cursor was under brain control, so its velocity teaches the old decoder's "
            "errors. Use intent 'target', or a refit."
        )
    glitches = [_glitches(velocity) for velocity in velocities]
    for velocity, rows in zip(velocities, glitches, strict=True):
        velocity[rows] = np.nan
    if count := sum(map(np.count_nonzero, glitches)):
        warnings.append(f"{count} bins where the position jumps were left out, as tracking errors.")
    return Intended("velocity", velocities, warnings=tuple(warnings))


def _glitches(velocity: Array) -> Array:
    """T flags: far faster than any movement. One such bin can outweigh all the others."""
    speed = np.linalg.norm(np.nan_to_num(velocity), axis=1)
    if not speed.any():
        return np.zeros(len(speed), bool)
    return np.asarray(speed > _GLITCH * np.quantile(speed[speed > 0], 0.99, method="lower"))


def _closed_loop(block: Block) -> bool:
    """Whether the measured position is an echo of an output that was not all assist."""
    if block.position is None or block.decoded_position is None:
        return False
    rows = _known(block.position) & _known(block.decoded_position)
    if not rows.any() or (block.assist is not None and np.mean(block.assist[rows] >= 1) > 0.5):
        return False
    apart = np.abs(block.position[rows] - block.decoded_position[rows]).mean()
    return bool(apart < 0.1 * block.position[rows].std(axis=0).mean())


def _offset(block: Block) -> Array:
    """T × D from the cursor to the target; from the origin, with no cursor."""
    assert block.target is not None
    if block.cursor is None or not _known(block.cursor).any():
        return _cleaned(block.target)
    return np.asarray(_cleaned(block.target) - _cleaned(block.cursor))


def _distance(blocks: Sequence[Block]) -> float:
    """The usual distance to a target as a reach starts."""
    starts = []
    for block in blocks:
        assert block.target is not None
        distance = np.linalg.norm(_offset(block), axis=1)
        rows = np.flatnonzero(block.reaching & np.isfinite(distance))
        goal = block.target[rows]
        if block.trial is not None:
            goal = np.column_stack([goal, block.trial[rows]])
        first = rows[np.diff(goal, axis=0, prepend=np.nan).any(axis=1)]
        starts += [d for d in distance[first] if d > 0]
    if not starts:
        raise UserError(
            "No bin is a reach toward a target. The task must send a target away from the "
            "cursor, and the phase 'reach' if it sends phases."
        )
    return float(np.median(starts))


def _aim(block: Block) -> Array:
    """T × D: unit vectors to the target in a reach, zero on it and at rest, else NaN."""
    assert block.target is not None
    offset = _offset(block)
    radius = np.full(len(block), _RADIUS_SHARE * _distance([block]))
    if block.radius is not None:
        radius = np.where(block.radius >= 0, block.radius, radius)
    still = np.linalg.norm(offset, axis=1) <= radius
    if block.phase is not None:
        # Waiting in sight of a target is left out: cortex may already point at it.
        still |= np.isin(block.phase, ("rest", "hold")) & ~_known(block.target)
    aim = np.where(block.reaching[:, None], unit(offset), np.nan)
    aim[still] = 0
    return aim


def _once_seen(block: Block, aim: Array) -> Array:
    """NaN just after a go cue, a new target or an arrival, which the subject has yet to see.

    Taken at face value, these bins teach a slow decoder. At most a third of a reach is left out.
    """
    assert block.target is not None
    aiming = np.linalg.norm(aim, axis=1) > 0
    goal = np.column_stack([aiming, np.where(aiming[:, None], _cleaned(block.target), 0)])
    changes = np.flatnonzero(np.diff(np.nan_to_num(goal), axis=0).any(axis=1)) + 1
    reacting = np.zeros(len(block), bool)
    for start, stop in pairwise([*changes.tolist(), len(block)]):
        if block.seq[start] == block.seq[start - 1] + 1:  # after a gap, the cue's time is unknown
            bins = min(round(_REACTION_S / block.bin_s), (stop - start) // 3)
            reacting[start : start + bins] = True
    return np.where(reacting[:, None], np.nan, aim)


def _discrete(blocks: Sequence[Block], speed: float) -> Intended:
    """Each named movement is a direction (Georgopoulos et al. 1999)."""
    points: dict[str, list[float]] = {}
    labels = [np.where(b.reaching, b.label, "") for b in blocks if b.label is not None]
    for block, label in zip(blocks, labels, strict=True):
        for name in sorted(set(label.tolist()) - {"", *points}):
            rows = (label == name) & _known(block.target)
            if block.target is not None and rows.any():
                points[name] = np.median(block.target[rows], axis=0).tolist()
            elif name in HAND_SPACE:
                points[name] = list(HAND_SPACE[name])
            else:
                raise UserError(
                    f"Movement {name!r} has no point in space. Say where each label lies with "
                    f"--directions: an angle in degrees for each label in order, or a table of "
                    f"labels and points. Or use the names of the hand space: "
                    f"{', '.join(HAND_SPACE)}."
                )
    dims = {len(point) for point in points.values()}
    if len(dims) != 1:
        raise UserError("Give every movement a target of the same dimensions, in a reach bin.")
    velocities = [np.full((len(label), *dims), np.nan) for label in labels]
    for block, velocity, label in zip(blocks, velocities, labels, strict=True):
        if block.phase is not None:
            velocity[block.phase == "rest"] = 0
        for name, point in points.items():
            velocity[label == name] = speed * unit(np.array(point))
    return Intended("target", velocities, speed, points)
