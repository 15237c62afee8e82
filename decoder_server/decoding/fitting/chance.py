"""What a decoder scores with no tuning at all.

A filter starts afresh in each cut trial, so even on noise its output tells the time since the
cut. When the targets lie to one side, that time alone predicts some of the velocity.
"""

from dataclasses import replace

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting.dataset import Cache
from decoder_server.decoding.fitting.method import Fitted
from decoder_server.decoding.fitting.prepared import Prepared
from decoder_server.decoding.fitting.scores import known_rows, r2

_FEWEST_TRIALS = 5  # that reach an age, for their mean to be a time course
_NEGLIGIBLE_R2 = 0.01
_MOST_REFITTED_VALUES = 5_000_000


def time_course(values: Array, age: Array) -> Array:
    """For T × D values: the mean of the rows of the same age, or of all where those are few."""
    same_age = np.bincount(age)
    sums = np.column_stack([np.bincount(age, column) for column in values.T])
    means = sums[age] / same_age[age, None]
    return np.where(same_age[age, None] >= _FEWEST_TRIALS, means, values.mean(axis=0))


def chance_r2(fitted: Fitted, prepared: Prepared, velocity: Array) -> float:
    """R² of the same fit with counts shuffled between trials, on the known rows of `velocity`."""
    data, method, known = prepared.data, fitted.method, known_rows(velocity)
    if not known.any():
        return 0.0
    # No shuffled fit can beat the mean time course, so that stands in where a fit is costly, or
    # would need a prior shuffled alike.
    ceiling = r2(time_course(velocity[known], data.age[known]), velocity[known]) or 0.0
    if ceiling < _NEGLIGIBLE_R2:
        return 0.0
    if method.one_fold or prepared.prior or data.inputs.size > _MOST_REFITTED_VALUES:
        return ceiling

    # A stream of its own: the seed that put the trials in order would sort them again.
    rng = np.random.default_rng(prepared.options.seed).spawn(1)[0]
    donors = _rows_of_other_trials(data.age, rng)
    shuffled = replace(data, inputs=data.inputs[donors], cache=Cache())
    settled = replace(method, fixed=frozenset(method.settings()))
    refitted = settled.fit(replace(prepared, data=shuffled), lambda fraction, step: None)
    return max(r2(refitted.held_out, velocity) or 0.0, 0.0)


def _rows_of_other_trials(age: Array, rng: np.random.Generator) -> Array:
    """For each row, that of the same age in the next trial of a random order that lasts so long."""
    trial = np.cumsum(age == 0) - 1
    order = np.lexsort((rng.permutation(trial[-1] + 1)[trial], age))
    donors = np.empty(len(age), int)
    for rows in np.split(order, np.flatnonzero(np.diff(age[order])) + 1):
        donors[rows] = np.roll(rows, -1)
    return donors
