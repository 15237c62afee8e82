"""The steady-state Kalman filter (Wu et al. 2006).

Its state is velocity, acceleration and posture. Rates also depend on where the hand is, which a
filter without posture takes for velocity. Posture is the recent displacement, so no origin is
needed; and it never pulls on the velocity, or the cursor would be drawn back to where it was.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting import options, search
from decoder_server.decoding.fitting.dataset import Dataset
from decoder_server.decoding.fitting.design import Design
from decoder_server.decoding.fitting.filters import retention, smooth, smoothed_rows
from decoder_server.decoding.fitting.linear import Layout, LinearMethod
from decoder_server.decoding.fitting.method import Setting
from decoder_server.decoding.fitting.moments import MIN_PENALTY, Moments, inverse, ridge
from decoder_server.decoding.fitting.scores import known_rows
from decoder_server.decoding.runtime.linear import LinearModel
from decoder_server.errors import UserError

_POSTURE_S = 8.0


@dataclass(frozen=True)
class KalmanFilter(LinearMethod):
    name = "kalman"
    short = "Kalman"
    title = "Kalman filter"
    notes = (
        "A steady-state filter on velocity, acceleration and posture. "
        "Choose it for measured movement, and for ReFIT."
    )
    scaled = True
    solve_only = ("regularization", "smoothing_s")

    smoothing_s: float = options.smoothing_option(1.0)
    regularization: float = options.regularization_option(0.3)
    components: int | None = options.components_option()
    posture_s: float = options.chosen(
        0.0, "How long a displacement counts as posture; 0 for no posture.", within=(0, 60)
    )
    # Noise that channels share is slow, so a filter lets through more of it than single bins
    # would show. It is measured after this much smoothing.
    noise_s: float = 0.0

    def settings(self) -> dict[str, Setting]:
        return super().settings() | {"noise_s": self.noise_s}

    def choices(self, data: Dataset) -> dict[str, search.Choice]:
        moves = data.age.any()
        postures = [0.0, _POSTURE_S] if moves and not data.aimed else [0.0]
        return {
            "regularization": search.penalties(self.regularization),
            "lead_s": search.leads(data),
            "smoothing_s": search.smoothings(data, self.smoothing_s, longest_s=8.0),
            "posture_s": search.Choice(postures, 0.0),
            "noise_s": search.Choice([0.05, 0.13] if moves else [0.0], 0.05),
        }

    def moments(self, data: Dataset) -> list[Moments]:
        """The regressors are the state and a 1."""
        keep = retention(self.noise_s, data.bin_s)
        columns = partial(smoothed_rows, data.inputs, data.age, keep)
        design = data.cache.get(keep, lambda: Design(data, columns, data.width))
        state = self._state(data)
        regressors = np.column_stack([np.nan_to_num(state), np.ones(len(state))])
        regressors[~known_rows(data.velocity)] = np.nan
        led = data.ahead(regressors, data.bins(self.lead_s))
        folds = design.moments(_smoothed(led, data.age, keep))
        return [fold | steps for fold, steps in zip(folds, _steps(state, data), strict=True)]

    def _state(self, data: Dataset) -> Array:
        """T × 2D, or 3D with posture. An aim says nothing of acceleration or posture."""
        velocity = data.velocity
        more = [velocity - data.behind(velocity, 1, fill=np.nan)]
        if self.posture_s:
            keep = retention(self.posture_s, data.bin_s)
            more.append(smooth(np.nan_to_num(velocity), data.age, keep))
        return np.hstack(
            [velocity, *(np.zeros_like(part) if data.aimed else part for part in more)]
        )

    def solve(self, sums: Moments, layout: Layout) -> LinearModel:
        """For state' = A·state + N(0, W) and inputs = H·state + intercept + N(0, Q)."""
        from scipy.linalg import LinAlgError, solve_discrete_are

        size = len(sums["yy"]) - 1
        # In units of its own spread, so that the Riccati equation is well conditioned.
        scale = np.sqrt(np.maximum(np.diag(sums["yy"])[:size], 0) / sums["n"])
        scale[scale == 0] = 1
        transition, process = _dynamics(
            sums, scale, 2 * layout.dims, retention(self.smoothing_s, layout.bin_s)
        )

        fitted = sums["xy"][:-1] @ inverse(sums["yy"])
        observation, intercept = fitted[:, :size] * scale, fitted[:, size]
        noise = (sums["xx"][:-1, :-1] - fitted @ sums["xy"][:-1].T) / sums["n"]
        keep = retention(self.noise_s, layout.bin_s)
        noise *= (1 + keep) / (1 - keep)  # what smoothing takes from white noise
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


def _smoothed(values: Array, age: Array, keep: float) -> Array:
    """As the inputs are smoothed. Unknown rows stay so, and count as the known ones after them."""
    known = known_rows(values)[:, None]
    share = smooth(1.0 * known, age, keep) / smooth(np.ones(known.shape), age, keep)
    return np.asarray(
        smooth(np.where(known, values, 0), age, keep) / np.where(known, share, np.nan)
    )


def _steps(state: Array, data: Dataset) -> list[Moments]:
    """For each fold, the Gram matrix of two states in a row."""
    pairs = np.hstack([state, data.ahead(state, 1)])
    known = known_rows(pairs)
    steps = [pairs[known & (data.fold == fold)] for fold in range(data.n_folds)]
    return [{"steps": s.T @ s, "n_steps": np.array(float(len(s)))} for s in steps]


def _dynamics(sums: Moments, scale: Array, motion: int, keep: float) -> tuple[Array, Array]:
    """A and W, for a state that also fades by `keep` each bin without losing variance.

    Its first `motion` numbers do not depend on the rest.
    """
    size = len(scale)
    floor = 1e-6 * np.eye(size)
    if sums["n_steps"] < 2 * size:  # one row a trial: each bin stands alone
        spread = sums["yy"][:size, :size] / sums["n"] / np.outer(scale, scale)
        return np.zeros((size, size)), spread + floor
    steps = sums["steps"] / sums["n_steps"] / np.outer(*[np.tile(scale, 2)] * 2)
    before, across, after = steps[:size, :size], steps[size:, :size], steps[size:, size:]
    transition = across @ np.linalg.inv(before + floor)
    transition[:motion] = 0
    own = slice(motion)
    transition[own, own] = across[own, own] @ np.linalg.inv((before + floor)[own, own])
    keep /= max(np.abs(np.linalg.eigvals(transition)).max(), 1)
    process = after - 2 * transition @ across.T + (2 - keep**2) * transition @ before @ transition.T
    return keep * transition, (process + process.T) / 2 + floor
