"""The live recursions, over a whole recording at once. `age` is 0 wherever they are reset."""

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.runtime.linear import LinearModel


def retention(smoothing_s: float, bin_s: float) -> float:
    """The share of its value that an exponential average keeps over one bin."""
    return float(np.exp(-bin_s / smoothing_s)) if smoothing_s > bin_s / 100 else 0.0


def smooth(values: Array, age: Array, keep: float) -> Array:
    """y[t] = keep·y[t-1] + (1 - keep)·values[t] for T × M values: a bidiagonal solve."""
    from scipy.linalg.lapack import dtbtrs

    bands = np.ones((2, len(age)))
    bands[1, :-1] = -keep * (age[1:] > 0)
    return np.asarray(dtbtrs(bands, (1 - keep) * values, uplo="L", diag="U")[0])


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


def run(model: LinearModel, inputs: Array, age: Array) -> Array:
    """T × D: what the runner of a model that starts from zero gives, for T × (M + 1) inputs."""
    weights, dims = np.column_stack([model.B, model.c]), model.dims
    line = delay_line(weights.reshape(-1, dims, weights.shape[1]), keep := model.A[0, 0])
    # In the inputs' own precision, or numpy would copy them all.
    drive = (weights.astype(inputs.dtype) @ inputs.T).astype(float, copy=False)
    if np.array_equal(model.A, line.A) and np.array_equal(model.C, line.C):
        total = drive[:dims]
        for k in range(1, min(len(weights) // dims, age.max() + 1)):
            total[:, k:] += drive[k * dims : (k + 1) * dims, :-k] * (age[k:] >= k)
        return smooth(total.T / (1 - keep), age, keep)
    # Each pass doubles how far back the sum reaches (Hillis and Steele 1986).
    state, power, reach = drive, model.A, 1
    while reach <= age.max() and np.abs(power).max() > 1e-14:
        state[:, reach:] += (power @ state[:, :-reach]) * (age[reach:] >= reach)
        power, reach = power @ power, 2 * reach
    return np.asarray(model.C @ state).T
