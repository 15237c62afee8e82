"""Where each trial's target lies, and what counts as being on it."""

import itertools
import math
import random

from decoder_server.tasks.task import Task

Point = list[float]

_LEAST_REACH_RADII = 2  # from the cursor to a random target
_LEAST_REACH_EXTENTS = 0.5


def choose(task: Task, done: int, cursor: Point) -> Point:
    """The target that follows `done` trials. The same seed and cursor give the same one."""
    if task.kind == "center-out":
        return _center_out(task, done)
    dice = random.Random(f"{task.seed} {done}")
    if task.kind == "grid":
        return _other_cell(task, cursor, dice)
    room = task.extent - task.radius
    least = max(_LEAST_REACH_RADII * task.radius, _LEAST_REACH_EXTENTS * task.extent)
    while True:
        target = [round(dice.uniform(-room, room), 6) for _ in range(task.dims)]
        if math.dist(target, cursor) >= least:
            return target


def ring(dims: int, distance: float) -> list[Point]:
    """Eight targets: on a circle in 2-D, and at a cube's corners in 3-D."""
    if dims == 2:
        directions = [[math.cos(i * math.pi / 4), math.sin(i * math.pi / 4)] for i in range(8)]
    else:
        corners = itertools.product((-1, 1), repeat=3)
        directions = [[x / math.sqrt(3) for x in corner] for corner in corners]
    return [[round(distance * x, 6) + 0.0 for x in way] for way in directions]  # + 0.0 clears -0.0


def under(task: Task, cursor: Point, target: Point) -> Point | None:
    """The center of what the cursor would select: any cell of a grid, or else the target."""
    if task.cells:
        places = (int((x + task.extent) / (2 * task.radius)) for x in cursor)
        return [_middle(task, min(place, task.cells - 1)) for place in places]
    return target if math.dist(cursor, target) <= task.radius else None


def _center_out(task: Task, done: int) -> Point:
    if task.back and done % 2:
        return [0.0] * task.dims
    targets = ring(task.dims, task.distance)
    lap, place = divmod(done // 2 if task.back else done, len(targets))
    random.Random(f"{task.seed} {lap}").shuffle(targets)
    return targets[place]


def _other_cell(task: Task, cursor: Point, dice: random.Random) -> Point:
    assert task.cells
    while True:
        target = [_middle(task, dice.randrange(task.cells)) for _ in range(task.dims)]
        if target != under(task, cursor, target):
            return target


def _middle(task: Task, place: int) -> float:
    return round((2 * place + 1) * task.radius - task.extent, 9) + 0.0
