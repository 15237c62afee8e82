"""A gated recurrent network (Cho et al. 2014), as it runs live: with numpy alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.runtime.linear import Runner, Sizes

_LARGEST_FEATURE = 1e100  # the gates saturate long before, and sums of these stay finite


def cell(xp: Any, state: Any, drive: Any, recurrent: Any) -> Any:
    """The next state (... × H), for the inputs' `drive` (... × 3H). `xp` is numpy or jax.numpy."""
    size = state.shape[-1]
    memory = state @ recurrent
    # The logistic function by way of tanh, which cannot overflow.
    gates = 0.5 + 0.5 * xp.tanh(0.5 * (drive[..., : 2 * size] + memory[..., : 2 * size]))
    proposal = xp.tanh(drive[..., 2 * size :] + gates[..., :size] * memory[..., 2 * size :])
    return proposal + gates[..., size:] * (state - proposal)


@dataclass(frozen=True, eq=False)
class GruModel(Sizes):
    """state = cell(state, B·features + c), and velocity = C·state + d. The state stays in ±1."""

    B: Array  # 3H × N
    c: Array  # 3H
    recurrent: Array  # H × 3H
    C: Array  # D × H
    d: Array  # D

    def __post_init__(self) -> None:
        h = len(self.recurrent)
        shapes = (self.B.shape[:-1], self.c.shape, self.recurrent.shape, self.C.shape[1:])
        if shapes != ((3 * h,), (3 * h,), (h, 3 * h), (h,)) or self.d.shape != (len(self.C),):
            raise ValueError("the network's arrays do not fit together")

    def start(self) -> Runner:
        return _GruRunner(self)


class _GruRunner:
    def __init__(self, model: GruModel) -> None:
        self._model = model
        self.state: Array = np.zeros(len(model.recurrent))

    def step(self, features: Array) -> list[float]:
        model = self._model
        values = features.astype(float).clip(-_LARGEST_FEATURE, _LARGEST_FEATURE)
        self.state = cell(np, self.state, model.B @ values + model.c, model.recurrent)
        velocity: list[float] = (model.C @ self.state + model.d).tolist()
        return velocity

    def reset(self) -> None:
        self.state = np.zeros(len(self.state))
