"""Which bins are held out together, and whether there is enough to learn from."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from decoder_server.blocks.block import Array, Block
from decoder_server.decoding.fitting.intent import Intended
from decoder_server.decoding.fitting.scores import known_rows, unit
from decoder_server.errors import UserError

N_FOLDS = 5
MIN_BINS = 20
_PIECES = 20  # of a recording with no trials
_LONG_S = 30.0  # fewer trials than folds are cut by time if they last this long
_WIDE_BIN_S = 0.25


def one_row_a_trial(block: Block, discrete: bool) -> bool:
    """Whether the block is a table of trials, whose neighbouring rows are unrelated."""
    if trials := block.trials():
        return all(t.stop - t.start == 1 for t in trials)
    return discrete and block.bin_s >= _WIDE_BIN_S


def split(blocks: Sequence[Block], intended: Intended, seed: int) -> tuple[Array, Array]:
    """For each bin of all blocks: its piece (a trial or a stretch of time), and its fold."""
    known = [known_rows(velocity) for velocity in intended.velocity]
    if (n_known := sum(int(k.sum()) for k in known)) < MIN_BINS:
        raise UserError(
            f"Only {n_known} bins have a known {intended.intent}; at least {MIN_BINS} are "
            f"needed. Record more trials, or check the kinematics for NaN."
        )
    trials = [
        [t for t in _trials(block, bool(intended.movements)) if k[t].any()]
        for block, k in zip(blocks, known, strict=True)
    ]
    if all(trials) and (n_trials := sum(map(len, trials))) < N_FOLDS:
        if n_known * blocks[0].bin_s < _LONG_S:
            raise UserError(
                f"Too few trials: {n_trials} can be used, and cross-validation needs at least "
                f"{N_FOLDS}. Record more, a few to each target."
            )
        trials = [[] for _ in blocks]

    pieces: list[Array] = []
    goals: list[Array] = []  # where each piece goes, so that every fold gets every target
    for block, velocity, rows, own in zip(blocks, intended.velocity, known, trials, strict=True):
        if own:
            starts = np.array([t.start for t in own])
            goals += [_goal(block, t, velocity) for t in own]
        else:
            starts = np.flatnonzero(rows)[:: max(n_known // _PIECES, 1)]
            goals += [np.zeros(velocity.shape[1])] * len(starts)
        piece = np.maximum(np.searchsorted(starts, np.arange(len(block)), "right") - 1, 0)
        pieces.append(np.minimum(len(goals) - len(starts) + piece, max(len(goals) - 1, 0)))

    directions = unit(np.array(goals))
    if any(b.target is not None for b in blocks) or intended.movements:
        _check_targets(directions[directions.any(axis=1)], intended)
    _check_axes(np.concatenate([v[k] for v, k in zip(intended.velocity, known, strict=True)]))
    kind = np.argmax(directions @ compass(intended).T, axis=1)
    order = np.lexsort((np.random.default_rng(seed).random(len(kind)), kind))
    fold = np.empty(len(kind), int)
    fold[order] = np.arange(len(kind)) % N_FOLDS
    piece = np.concatenate(pieces)
    return piece, fold[piece]


def compass(intended: Intended) -> Array:
    """M × D unit vectors, 32 at most, by which directions are grouped."""
    points = np.array(list(intended.movements.values()))
    if 0 < len(points) <= 32:
        return unit(points[points.any(axis=1)])
    dims = intended.velocity[0].shape[1]
    if dims == 2:
        angles = np.arange(16) * np.pi / 8
        return np.column_stack([np.cos(angles), np.sin(angles)])
    if dims == 3:
        return unit(np.array([p for p in product((-1.0, 0.0, 1.0), repeat=3) if any(p)]))
    return np.vstack([np.eye(dims), -np.eye(dims)])


def _trials(block: Block, discrete: bool) -> list[slice]:
    if block.trials() or not discrete or block.label is None:
        return block.trials()
    changes = (block.label[1:] != block.label[:-1]) | one_row_a_trial(block, discrete)
    starts = [0, *(np.flatnonzero(changes) + 1).tolist()]
    return [slice(a, b) for a, b in zip(starts, [*starts[1:], len(block)], strict=True)]


def _goal(block: Block, trial: slice, velocity: Array) -> Array:
    """Where a trial leads: its net movement, which a return to the center would cancel."""
    moves = np.nan_to_num(velocity[trial]) * block.reaching[trial, None]
    path = np.cumsum(moves, axis=0)
    return np.asarray(path[np.argmax(np.linalg.norm(path, axis=1))])


def _check_targets(directions: Array, intended: Intended) -> None:
    if len(directions) < N_FOLDS:
        return
    dims = directions.shape[1]
    _, spread, axes = np.linalg.svd(directions.T @ directions)
    rank = int((np.sqrt(spread / spread[0]) > 0.3 / dims**1.5).sum())
    # A hand that reaches all over a plane also moves a little out of it, which can be learned.
    if rank < dims and (intended.intent == "target" or rank < 2):
        raise _no_span(rank, axes[-1])


def _check_axes(velocity: Array) -> None:
    """Axes may have different units, so each is measured against its own spread."""
    dims = velocity.shape[1]
    flat = velocity.std(axis=0) <= 1e-9 * np.abs(velocity).max()
    if flat.any():
        raise _no_span(int((~flat).sum()), np.eye(dims)[np.argmax(flat)])
    _, spread, axes = np.linalg.svd(np.atleast_2d(np.corrcoef(velocity.T)))
    if (rank := int((spread > 1e-6).sum())) < dims:
        raise _no_span(rank, unit(axes[-1] / velocity.std(axis=0)))


def _no_span(rank: int, missing: Array) -> UserError:
    missing = missing * np.sign(missing[np.argmax(np.abs(missing))])
    along = ", ".join(f"{x:g}" for x in np.round(missing, 2) + 0.0)
    return UserError(
        f"The directions of movement span only {rank} of the {len(missing)} dimensions: nothing "
        f"varies along ({along}). Add trials in that direction and its opposite, or drop the axis."
    )
