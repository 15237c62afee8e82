"""Blocks on which a decoder looks better than it is."""

from dataclasses import replace

import numpy as np

from decoder_server.blocks import Block
from tests.decoding.cases import Units, center_out, units

ONE_SIDE = (0, 30, 60, 90)


def mixed(block: Block, seed: int) -> Block:
    """Trials of equal length in random order."""
    trials = block.trials()
    order = np.random.default_rng(seed).permutation(len(trials))
    rows = np.concatenate([np.arange(trials[k].start, trials[k].stop) for k in order])
    return replace(block.take(rows), time=block.time, trial=block.trial)


def one_sided(seed: int, tuned: bool = False, n_channels: int = 64) -> Block:
    cells = units(n_channels, seed=seed)
    cells = Units(cells.baseline_hz, cells.slopes_hz * tuned)
    return mixed(center_out(cells, 80, ONE_SIDE, seed=seed), seed)


def drifting(seed: int, walk: bool, measured: bool) -> Block:
    """Untuned units that drift by 3 spikes/s, with each target's trials in one run."""
    rng, block = np.random.default_rng(seed), center_out(n_trials=160)
    if walk:
        drift = rng.normal(size=(len(block), 64)).cumsum(axis=0)
    else:
        drift = np.linspace(-1, 1, len(block))[:, None] * rng.choice([-1, 1], 64)
    rates = rng.uniform(10, 30, 64) + 3 * (drift - drift.mean(axis=0)) / drift.std(axis=0)
    block = replace(block, counts=rng.poisson(rates.clip(0) * block.bin_s))
    return block if measured else replace(block, position=None, velocity=None)


def cut_around_reaches(block: Block, before: int = 2, length: int = 11) -> Block:
    speed = np.linalg.norm(block.velocity, axis=1)
    fast = speed > 0.3 * np.quantile(speed, 0.95)
    trial, free = np.full(len(block), -1), before
    for onset in np.flatnonzero(fast[1:] & ~fast[:-1]) + 1:
        if onset >= free:
            trial[onset - before : onset - before + length] = onset
            free = onset + length + 8
    return replace(block, trial=trial).take(trial >= 0)
