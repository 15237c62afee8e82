"""Subjects that share no code with the simulator's, for trying a guided calibration on."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from decoder_server.blocks.block import Array

_BURST_S, _RETRY_S = 0.2, 0.8


@dataclass(frozen=True)
class Traits:
    channels: int = 64
    bin_s: float = 0.02
    depth: float = 0.6  # of the log of a unit's rate, at most
    delay_s: float = 0.16
    braking_radii: float = 2.0  # it eases off this near the target; with 0 it stops dead on it
    # A click is a pattern over all units, a few units of its own, or a burst that is tried again.
    click: Literal["pattern", "units", "burst"] = "pattern"
    cued: bool = True  # it clicks when the scene says so, or else when it sees itself on the target


class Stranger:
    """Poisson units with log-linear tuning and a shared gain. It stops moving while it clicks."""

    dims = 2

    def __init__(self, seed: int, **traits: Any) -> None:
        self._traits = own = Traits(**traits)
        self._rng = rng = np.random.default_rng([seed, own.channels])
        self.bin_s, self.time_s = own.bin_s, 0.0
        angles = rng.uniform(0, 2 * np.pi, own.channels)
        depths = own.depth * rng.uniform(0.2, 1, own.channels)
        self._tuning = depths[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        self._baseline_hz = rng.lognormal(math.log(18), 0.5, own.channels)
        self._click = rng.normal(0, 0.7 * own.depth, own.channels)
        if own.click == "units":
            self._click = np.where(np.arange(own.channels) % 8, 0, 1.5 * own.depth)
        self._views: deque[dict[str, Any]] = deque([{}] * round(own.delay_s / own.bin_s))
        self._gain = self._pressed_s = 0.0

    def step(self, scene: dict[str, Any]) -> Array:
        self._views.append(scene)
        push, pressing = self._wish(self._views.popleft())
        self._pressed_s = (self._pressed_s + self.bin_s) * pressing
        if self._traits.click == "burst":
            pressing &= self._pressed_s % _RETRY_S <= _BURST_S
        kept = math.exp(-self.bin_s / 0.5)
        self._gain = kept * self._gain + 0.1 * math.sqrt(1 - kept**2) * self._rng.normal()
        log_change = self._tuning @ push + pressing * self._click + self._gain
        self.time_s += self.bin_s
        return np.asarray(self._rng.poisson(self._baseline_hz * np.exp(log_change) * self.bin_s))

    def _wish(self, view: dict[str, Any]) -> tuple[Array, bool]:
        if view.get("phase") != "reach":
            return np.zeros(2), False
        offset = np.subtract(view["target"], view["position"])
        radii = math.hypot(*offset) / view["radius"]
        pressing = view["click"] if self._traits.cued else view["select"] == "click" and radii <= 1
        if pressing or (radii <= 1 and not self._traits.braking_radii):
            return np.zeros(2), pressing
        return offset / view["radius"] / max(radii, self._traits.braking_radii), False
