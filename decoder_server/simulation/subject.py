"""A subject who steers by sight, and the motor cortex that gives the steering away."""

import math
from collections import deque

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.errors import UserError
from decoder_server.simulation.task import Scene

BASELINE_HZ = (5.0, 40.0)
DEPTH_HZ = (4.0, 16.0)  # evenly spaced on a log scale, so the median is 8
UNTUNED_SHARE = 0.25
SPEED_TERM = 0.25  # of a unit's depth
CLUSTER_SPREAD = 0.35  # about 20°, around the direction that a lopsided population favours
SHARED_SOURCES = 3
SHARED_HZ = 3.0  # the spread that they give a unit's rate, together
SHARED_S = 0.2
CLICK_HZ = 8.0  # the spread of the changes in rate that a click brings to the tuned units
VIEW_DELAY_S = 0.2
EFFORT_S = 0.06  # an intention builds up and fades with this time constant
BRAKING_RADII = 2.5  # the subject eases off within this many target radii


class Subject:
    """Poisson units with rate = b₀ + bₙ|v| + b·v (Moran and Schwartz 1999), and shared noise.

    v is the intended velocity, whose length is 1 at full effort. `lopsided` is the share of units
    that prefer about the same direction. Preferred directions and baselines drift as random walks,
    with a spread of `drift_deg` and `drift_hz` after one minute. `lost_channels` channels go silent
    after `lost_after_s`. A click is a pattern of rates of its own, kept up while it is asked for.
    `depth` scales the tuning to movement and to click alike, and `delay_s` is the age of the view.
    """

    def __init__(
        self,
        seed: int = 0,
        *,
        dims: int = 2,
        channels: int = 96,
        bin_s: float = 0.02,
        lopsided: float = 0.3,
        drift_deg: float = 0.0,
        drift_hz: float = 0.0,
        lost_channels: int = 0,
        lost_after_s: float = 0.0,
        depth: float = 1.0,
        delay_s: float = VIEW_DELAY_S,
    ) -> None:
        for name, value, low, high in (
            ("seed", seed, 0, 2**63),
            ("dims", dims, 2, 3),
            ("channels", channels, 1, 65_536),
            ("bin_s", bin_s, 0.001, VIEW_DELAY_S),
            ("lopsided", lopsided, 0, 1),
            ("drift_deg", drift_deg, 0, 360),
            ("drift_hz", drift_hz, 0, 100),
            ("lost_channels", lost_channels, 0, channels),
            ("lost_after_s", lost_after_s, 0, math.inf),
            ("depth", depth, 0, 10),
            ("delay_s", delay_s, 0, 2),
        ):
            if not low <= value <= high:
                raise UserError(f"{name} must be from {low:g} to {high:g}; got {value}.")
        self.seed, self.dims, self.channels, self.bin_s = seed, dims, channels, bin_s
        self._drift_deg, self._drift_hz = drift_deg, drift_hz
        self._lost_channels, self._lost_after_s = lost_channels, lost_after_s
        # Separate streams, so that a seed drifts the same way however the cursor behaves.
        rng, self._noise, self._drifting, clicks = np.random.default_rng(seed).spawn(4)

        self.baseline_hz = rng.uniform(*BASELINE_HZ, channels)
        tuned = channels - round(UNTUNED_SHARE * channels)
        depths = np.concatenate([np.geomspace(*DEPTH_HZ, tuned), np.zeros(channels - tuned)])
        self.depth_hz = depth * rng.permutation(depths)
        favoured, scatter = _unit(rng.normal(size=dims)), rng.normal(size=(channels, dims))
        clustered = rng.random((channels, 1)) < lopsided
        self.preferred = _unit(np.where(clustered, favoured + CLUSTER_SPREAD * scatter, scatter))
        self._loadings = SHARED_HZ * _unit(rng.normal(size=(channels, SHARED_SOURCES)))
        self._frailest = rng.permutation(channels)
        self.click_hz = clicks.normal(0, depth * CLICK_HZ, channels) * (self.depth_hz > 0)

        self.time_s = 0.0
        self.intent = np.zeros(dims)
        self.clicking = False
        self._press = 0.0  # how far a click has built up
        self._shared = np.zeros(SHARED_SOURCES)
        delay = round(delay_s / bin_s)
        self._views: deque[Scene] = deque([{}] * delay)

    def step(self, scene: Scene) -> Array:
        """See a scene, and give this bin's N counts. The scene is acted on `delay_s` later."""
        self._views.append(scene)
        view, fading = self._views.popleft(), math.exp(-self.bin_s / EFFORT_S)
        wish, self.clicking = self._steer(view), _calls_for_click(view)
        self.intent = wish + (self.intent - wish) * fading
        self._press = self.clicking + (self._press - self.clicking) * fading
        self._drift()
        keep = math.exp(-self.bin_s / SHARED_S)
        kicks = math.sqrt(1 - keep**2) * self._noise.standard_normal(SHARED_SOURCES)
        self._shared = keep * self._shared + kicks

        tuning = self.preferred @ self.intent + SPEED_TERM * math.hypot(*self.intent)
        rates_hz = self.baseline_hz + self.depth_hz * tuning + self._loadings @ self._shared
        rates_hz += self._press * self.click_hz
        counts: Array = self._noise.poisson(np.maximum(rates_hz, 0) * self.bin_s)
        if self.time_s >= self._lost_after_s:
            counts[self._frailest[: self._lost_channels]] = 0
        self.time_s += self.bin_s
        return counts

    def lose(self, count: int) -> list[int]:
        """From now on this many channels are silent. Gives their numbers."""
        if not 0 <= count <= self.channels:
            raise UserError(f"The subject can lose 0 to {self.channels} channels; got {count}.")
        self._lost_channels, self._lost_after_s = count, 0.0
        return sorted(self._frailest[:count].tolist())

    def _steer(self, view: Scene) -> Array:
        if view.get("phase") != "reach":
            return np.zeros(self.dims)
        offset = np.subtract(view["target"], view["position"])
        return np.asarray(offset / max(math.hypot(*offset), BRAKING_RADII * view["radius"]))

    def _drift(self) -> None:
        step = math.sqrt(self.bin_s / 60)
        if self._drift_deg:
            spread = step * math.radians(self._drift_deg) / math.sqrt(self.dims - 1)
            self.preferred = _unit(self._drifting.normal(self.preferred, spread))
        if self._drift_hz:
            self.baseline_hz = np.abs(
                self._drifting.normal(self.baseline_hz, step * self._drift_hz)
            )


def _calls_for_click(view: Scene) -> bool:
    if view.get("click"):
        return True
    selecting = view.get("select") == "click" and view.get("phase") == "reach"
    return selecting and math.dist(view["target"], view["position"]) <= view["radius"]


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))
