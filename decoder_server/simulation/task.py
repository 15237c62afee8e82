"""The center-out task, run by a program of its own instead of by the server.

The task does all its talking through `show(scene)`, which presents a scene for one bin and returns
where the cursor is then. A scene is a `task` message, so on a real rig `show` is:

    def show(scene):
        draw(scene)
        publisher.task(**scene)
        return subscriber.latest().position
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decoder_server.tasks import targets, trials
from decoder_server.tasks.task import Task

Vector = NDArray[np.float64]
Scene = dict[str, Any]
Show = Callable[[Scene], Vector]


@dataclass(frozen=True)
class CenterOut:
    """Eight targets, on a circle in 2-D and at a cube's corners in 3-D. Lengths are in mm."""

    dims: int = 2
    distance: float = 80.0
    radius: float = 12.0
    hold_s: float = 0.5  # the cursor is kept at the center, with no target
    delay_s: float = 0.3  # the target shows, and the cursor is still kept
    dwell_s: float = 0.5  # how long the cursor must stay on the target
    timeout_s: float = 4.0  # from the start of the reach to the end of the dwell
    rest_s: float = 0.3
    bin_s: float = 0.02
    click: bool = False  # ask for a click during the dwell

    def __post_init__(self) -> None:
        if self.dims not in (2, 3):
            raise ValueError(f"The task has 2 or 3 dimensions, not {self.dims}.")
        if not (0 < self.radius < self.distance and self.bin_s > 0):
            raise ValueError("radius must be between 0 and distance, and bin_s above 0.")

    @property
    def targets(self) -> Vector:
        """8 × D."""
        return np.array(targets.ring(self.dims, self.distance))

    def run(self, show: Show, seed: int = 0) -> Iterator[bool]:
        """Run a trial for each item taken, and give its success. Each 8 visit every target."""
        rng, numbers = np.random.default_rng(seed), itertools.count()
        while True:
            for target in rng.permutation(self.targets):
                yield self.trial(show, next(numbers), target)

    def trial(self, show: Show, number: int, target: Vector) -> bool:
        task = self._one_trial()
        state = trials.begin(task, number, np.asarray(target, float).tolist())
        while True:
            answer = show(self._scene(task, state))  # a rig may give none while nothing moves
            cursor = state.cursor if answer is None else np.asarray(answer, float).tolist()
            following = trials.step(task, state, cursor, False, self.bin_s)
            if following is None:
                return bool(state.success)
            state = following

    def _one_trial(self) -> Task:
        return Task(
            select="click" if self.click else "dwell",
            practice=True,
            dims=self.dims,
            extent=math.inf,
            radius=self.radius,
            hold_s=max(self.hold_s, self.bin_s),
            delay_s=max(self.delay_s, self.bin_s),
            dwell_s=self.dwell_s,
            timeout_s=self.timeout_s,
            rest_s=self.rest_s,
            trials=1,
        )

    def _scene(self, task: Task, state: trials.State) -> Scene:
        scene = trials.labels(task, state)
        if scene["recenter"] is None:
            del scene["recenter"]
        if not self.click:
            del scene["click"]
        return {key: np.array(x) if isinstance(x, list) else x for key, x in scene.items()}
