"""The steady-state Kalman filter (Wu et al. 2006), with velocity and acceleration as its state."""

from dataclasses import dataclass

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting import options, search
from decoder_server.decoding.fitting.dataset import Dataset
from decoder_server.decoding.fitting.design import Design
from decoder_server.decoding.fitting.filters import retention
from decoder_server.decoding.fitting.linear import Layout, LinearMethod
from decoder_server.decoding.fitting.moments import MIN_PENALTY, Moments, inverse, ridge
from decoder_server.decoding.fitting.scores import known_rows
from decoder_server.decoding.runtime.linear import LinearModel
from decoder_server.errors import UserError


@dataclass(frozen=True)
class KalmanFilter(LinearMethod):
    name = "kalman"
    short = "Kalman"
    title = "Kalman filter"
    notes = (
        "A steady-state filter on velocity and acceleration. "
        "Choose it for measured movement, and for ReFIT."
    )
    scaled = True

    smoothing_s: float = options.smoothing_option(1.0)
    regularization: float = options.regularization_option(0.3)
    components: int | None = options.components_option()

    def choices(self, data: Dataset) -> dict[str, search.Choice]:
        return {
            "regularization": search.penalties(self.regularization),
            "lead_s": search.leads(data),
            "smoothing_s": search.smoothings(data, self.smoothing_s, longest_s=8.0),
        }

    def moments(self, data: Dataset) -> list[Moments]:
        """The regressors are the state and a 1."""
        design, steps = data.cache.get(
            "kalman",
            lambda: (Design(data, lambda rows: data.inputs[rows], data.width), _steps(data)),
        )
        change = np.nan_to_num(_change(data))
        regressors = np.column_stack([data.velocity, change, np.ones(len(change))])
        folds = design.moments(data.ahead(regressors, data.bins(self.lead_s)))
        return [fold | step for fold, step in zip(folds, steps, strict=True)]

    def solve(self, sums: Moments, layout: Layout) -> LinearModel:
        """For state' = A·state + N(0, W) and inputs = H·state + intercept + N(0, Q)."""
        from scipy.linalg import LinAlgError, solve_discrete_are

        size = 2 * layout.dims
        # In units of its own spread, so that the Riccati equation is well conditioned.
        scale = np.sqrt(np.maximum(np.diag(sums["yy"])[:size], 0) / sums["n"])
        scale[scale == 0] = 1
        transition, process = _dynamics(sums, scale, retention(self.smoothing_s, layout.bin_s))

        fitted = sums["xy"][:-1] @ inverse(sums["yy"])
        observation, intercept = fitted[:, :size] * scale, fitted[:, size]
        noise = (sums["xx"][:-1, :-1] - fitted @ sums["xy"][:-1].T) / sums["n"]
        weighted = ridge(noise, observation, max(self.regularization, MIN_PENALTY)).T  # HᵀQ⁻¹

        # The inputs matter only through HᵀQ⁻¹H, so the equation's size is the state's.
        information = weighted @ observation
        values, vectors = np.linalg.eigh(information)
        root = vectors * np.sqrt(np.maximum(values, 0))
        try:
            prior = solve_discrete_are(transition.T, root, process, np.eye(size), balanced=False)
        except (LinAlgError, ValueError) as error:
            raise UserError(
                "The Kalman filter does not converge to a steady state. "
                "Raise regularization, shorten smoothing_s, or use the method ole."
            ) from error
        posterior = np.linalg.solve(np.eye(size) + prior @ information, prior)
        # Back in the task's units, so that a refit can take over the running state.
        gain = scale[:, None] * posterior @ weighted
        return LinearModel(
            A=(transition - posterior @ information @ transition) * np.outer(scale, 1 / scale),
            B=gain,
            c=-gain @ intercept,
            C=np.eye(layout.dims, size),
            initial=np.zeros(size),
        )


def _change(data: Dataset) -> Array:
    return np.asarray(data.velocity - data.behind(data.velocity, 1, fill=np.nan))


def _steps(data: Dataset) -> list[Moments]:
    """For each fold, the Gram matrix of two states in a row."""
    state = np.hstack([data.velocity, _change(data)])
    pairs = np.hstack([state, data.ahead(state, 1)])
    known = known_rows(pairs)
    steps = [pairs[known & (data.fold == fold)] for fold in range(data.n_folds)]
    return [{"steps": s.T @ s, "n_steps": np.array(float(len(s)))} for s in steps]


def _dynamics(sums: Moments, scale: Array, keep: float) -> tuple[Array, Array]:
    """A and W, for a state that also fades by `keep` each bin without losing variance."""
    size = len(scale)
    floor = 1e-6 * np.eye(size)
    if sums["n_steps"] < 2 * size:  # one row a trial: each bin stands alone
        spread = sums["yy"][:size, :size] / sums["n"] / np.outer(scale, scale)
        return np.zeros((size, size)), spread + floor
    steps = sums["steps"] / sums["n_steps"] / np.outer(*[np.tile(scale, 2)] * 2)
    before, across, after = steps[:size, :size], steps[size:, :size], steps[size:, size:]
    transition = across @ np.linalg.inv(before + floor)
    keep /= max(np.abs(np.linalg.eigvals(transition)).max(), 1)
    process = after - keep**2 * transition @ across.T
    return keep * transition, (process + process.T) / 2 + floor
