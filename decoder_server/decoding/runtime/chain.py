"""A decoder as it runs: its model, and then its tuning, gate and click, each with its memory."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.runtime.click import ClickRunner
from decoder_server.decoding.runtime.gate import GateRunner
from decoder_server.decoding.runtime.linear import Runner
from decoder_server.decoding.runtime.tuning import TuningRunner

_LARGEST_SPEED = 1e100


class _Remembering(Protocol):
    state: Array  # flat. A step replaces it, and never changes it in place

    def reset(self) -> None: ...


@dataclass(slots=True)
class Chain:
    """The fields after `model` are None for a decoder without that part."""

    model: Runner
    tuning: TuningRunner | None = None
    gate: GateRunner | None = None
    click: ClickRunner | None = None
    moving: float | None = None  # the gate's probability, as of the last step
    clicked: bool | None = None  # whether a click began at the last step

    def step(self, features: Array, click_threshold: float | None = None) -> list[float]:
        """One bin's N features to a velocity. After an OverflowError all memory is reset."""
        velocity = self.model.step(features)
        if self.tuning:
            velocity = self.tuning.step(velocity)
        if self.gate or self.click:
            velocity = self._meant(velocity, features.astype(float, copy=False), click_threshold)
        if not math.hypot(*velocity) < _LARGEST_SPEED:
            self.reset()
            raise OverflowError("the decoder's output overflowed, so its filter was reset")
        return velocity

    def reset(self) -> None:
        for runner in self._runners().values():
            runner.reset()

    def states(self) -> dict[str, list[float]]:
        """All that it remembers, by part."""
        return {name: runner.state.tolist() for name, runner in self._runners().items()}

    def resume(self, states: dict[str, list[float]]) -> None:
        """Take over each state that fits its part."""
        runners = self._runners()
        if self.tuning and "tuning" not in states:
            del runners["model"]  # a fresh tuning would take its velocity for a sudden push
        for name, runner in runners.items():
            if name in states and len(states[name]) == len(runner.state):
                runner.state = np.array(states[name], float)

    def _meant(
        self, velocity: list[float], features: Array, click_threshold: float | None
    ) -> list[float]:
        """As much of the velocity as the subject means."""
        share, clicking = 1.0, 0.0
        if self.gate:
            self.moving = self.gate.step(features)
            share = self.gate.gain * self.moving
        if self.click:
            # The effort of clicking leaks into the velocity, and would jerk the cursor.
            clicking, self.clicked = self.click.step(features, click_threshold)
            share *= 1 - clicking
        velocity = [share * v for v in velocity]
        return self.tuning.run_ahead(velocity, clicking) if self.tuning else velocity

    def _runners(self) -> dict[str, _Remembering]:
        named: dict[str, _Remembering | None] = {
            "model": self.model,
            "tuning": self.tuning,
            "gate": self.gate,
            "click": self.click,
        }
        return {name: runner for name, runner in named.items() if runner}
