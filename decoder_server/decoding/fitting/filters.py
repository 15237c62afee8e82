"""The live recursions, over a whole recording at once. `age` is 0 wherever they are reset."""

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.runtime.linear import LinearModel

_FORGOTTEN = 1e-10
_PIECE_VALUES = 500_000


def retention(smoothing_s: float, bin_s: float) -> float:
    """The share of its value that an exponential average keeps over one bin."""
    return float(np.exp(-bin_s / smoothing_s)) if smoothing_s > bin_s / 100 else 0.0


def smooth(values: Array, age: Array, keep: float) -> Array:
    """y[t] = keep·y[t-1] + (1 - keep)·values[t] for T × M values: a bidiagonal solve."""
    from scipy.linalg.lapack import dtbtrs

    bands = np.ones((2, len(age)))
    bands[1, :-1] = -keep * (age[1:] > 0)
    return np.asarray(dtbtrs(bands, (1 - keep) * values, uplo="L", diag="U")[0])


def smoothed_rows(values: Array, age: Array, keep: float, rows: Array) -> Array:
    """`smooth(values, age, keep)[rows]` for rising `rows`, from the past that matters."""
    start = rows[0] - min(age[rows[0]], _memory_bins(np.array([[keep]])))
    span = slice(start, rows[-1] + 1)
    return np.asarray(smooth(values[span], age[span], keep)[rows - start])


def delay_line(taps: Array, keep: float = 0.0) -> LinearModel:
    """The model of velocity[t] = keep·velocity[t-1] + Σₖ taps[k] @ inputs[t-k].

    `taps` is H × D × (M + 1), for inputs that end in a 1. The state holds what past bins will
    add to the next H outputs, so it does not grow with the number of channels.
    """
    length, dims, _ = taps.shape
    size = length * dims
    transition = np.eye(size, k=dims)
    transition[:dims, :dims] = keep * np.eye(dims)
    weights = taps.reshape(size, -1)
    return LinearModel(
        transition, weights[:, :-1], weights[:, -1], np.eye(dims, size), np.zeros(size)
    )


def run(model: LinearModel, inputs: Array, age: Array, wanted: Array | None = None) -> Array:
    """What the runner of a model that starts from zero gives, for T × (M + 1) inputs.

    T × D; or with T flags, a row for each that is `wanted`.
    """
    wanted = np.ones(len(age), bool) if wanted is None else wanted
    rows = with_their_past(wanted, age, _memory_bins(model.A))
    # In the inputs' own precision, or numpy would copy them all.
    weights = np.column_stack([model.B, model.c]).astype(inputs.dtype)
    drive = np.empty((len(weights), len(rows)), inputs.dtype)
    step = max(_PIECE_VALUES // inputs.shape[1], 1)
    for start in range(0, len(rows), step):
        drive[:, start : start + step] = weights @ inputs[rows[start : start + step]].T
    fresh = (age[rows] == 0) | (np.diff(rows, prepend=-2) > 1)
    place = np.arange(len(rows))
    return np.asarray(
        _recur(model, drive, place - np.maximum.accumulate(place * fresh))[wanted[rows]]
    )


def with_their_past(wanted: Array, age: Array, bins: int) -> Array:
    """The numbers of the `wanted` rows, and of up to `bins` before each in its stretch."""
    needed = wanted.copy()
    for start in np.flatnonzero(wanted & ~np.roll(wanted, 1)):
        needed[start - min(age[start], bins) : start] = True
    return np.flatnonzero(needed)


def _memory_bins(transition: Array) -> int:
    """After at most this many bins, a state has no more effect."""
    bins = 1
    while np.abs(transition).max() > _FORGOTTEN and bins < 2**30:
        transition, bins = transition @ transition, 2 * bins
    return bins


def _recur(model: LinearModel, drive: Array, age: Array) -> Array:
    """T × D output, from the K × T values that each bin adds to the state."""
    dims, keep = model.dims, model.A[0, 0]
    line = delay_line(np.zeros((len(drive) // dims, dims, 1)), keep)
    if np.array_equal(model.A, line.A) and np.array_equal(model.C, line.C):
        total = drive[:dims].astype(float)
        for k in range(1, min(len(drive) // dims, age.max() + 1)):
            total[:, k:] += drive[k * dims : (k + 1) * dims, :-k] * (age[k:] >= k)
        return smooth(total.T / (1 - keep), age, keep)
    # Each pass doubles how far back the sum reaches (Hillis and Steele 1986).
    state, power, reach = drive.astype(float), model.A, 1
    while reach <= age.max() and np.abs(power).max() > 1e-14:
        state[:, reach:] += (power @ state[:, :-reach]) * (age[reach:] >= reach)
        power, reach = power @ power, 2 * reach
    return np.asarray(model.C @ state).T
