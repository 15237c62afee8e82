"""Subjects that differ from the simulator's own, for trying a tuning on."""

import math
from collections import deque
from typing import Any

import numpy as np

from decoder_server.blocks.block import Array, Block
from decoder_server.decoding.fitting.scores import unit
from decoder_server.simulation.subject import Subject


class RecordedSubject:
    """The tuning of a real closed-loop block, with its residuals played back as the noise."""

    def __init__(self, block: Block, seed: int, delay_s: float = 0.2) -> None:
        assert block.target is not None and block.position is not None
        aim = unit(block.target - block.position)[block.reaching]
        causes, counts = np.column_stack([aim, np.ones(len(aim))]), block.counts[block.reaching]
        self._tuning = np.linalg.lstsq(causes, counts)[0]
        self._residuals = counts - causes @ self._tuning
        self._mind = Subject(channels=1, bin_s=block.bin_s, delay_s=delay_s)
        self._row = int(np.random.default_rng(seed).integers(len(counts)))
        self.bin_s = block.bin_s

    def step(self, scene: dict[str, Any]) -> Array:
        self._mind.step(scene)
        self._row = (self._row + 1) % len(self._residuals)
        return np.asarray([*self._mind.intent, 1] @ self._tuning + self._residuals[self._row])


class PredictingSubject(Subject):
    """The user of Willett et al. 2017, who predicts the cursor from their commands, and brakes.

    `learn` tells them how the cursor answers, as practice would.
    """

    def learn(self, top_speed: float, smoothing_s: float) -> None:
        self._top_speed, self._kept = top_speed, math.exp(-self.bin_s / smoothing_s)
        self._sent: deque[Array] = deque(maxlen=len(self._views))
        self._last_seen = np.zeros(self.dims)

    def _steer(self, view: dict[str, Any]) -> Array:
        self._sent.append(self.intent)
        if view.get("phase") != "reach":
            self._last_seen = np.array(view.get("position", self._last_seen))
            return np.zeros(self.dims)
        position = np.array(view["position"])
        velocity, self._last_seen = (position - self._last_seen) / self.bin_s, position
        for command in self._sent:
            velocity = self._kept * velocity + (1 - self._kept) * self._top_speed * command
            position = position + velocity * self.bin_s
        offset = view["target"] - position
        push = math.tanh(math.hypot(*offset) / (1.5 * view["radius"]))
        return np.asarray(push * unit(offset) - 0.002 * velocity)
