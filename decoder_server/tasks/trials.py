"""The pure step of every task: from one bin's state and the cursor to the next bin's."""

from typing import Any, NamedTuple

from decoder_server.tasks import targets
from decoder_server.tasks.targets import Point
from decoder_server.tasks.task import Task

Labels = dict[str, Any]  # the keys of a `task` message


class State(NamedTuple):
    """What the subject is shown for one bin. Plain values, so that it can outlive an engine."""

    trial: int
    target: Point
    cursor: Point
    phase: str = "hold"
    bins: int = 1  # of this phase, with this one
    placed: bool = False  # the task put the cursor here, and the trajectory must follow
    over: Point | None = None  # the target or cell under the cursor, in a reach
    dwelt: int = 0  # bins spent over it; 0 in the cell where the reach began
    success: bool | None = None
    hits: int = 0
    misses: int = 0
    clicks: int = 0

    @property
    def done(self) -> int:
        """How many trials have been judged."""
        return self.hits + self.misses


def begin(task: Task, trial: int = 0, target: Point | None = None) -> State:
    """The first bin of a task, with the cursor at the center."""
    center = [0.0] * task.dims
    state = State(trial, target or targets.choose(task, 0, center), center)
    return _enter(task, state, "hold")._replace(placed=True)


def step(task: Task, state: State, cursor: Point, clicked: bool, bin_s: float) -> State | None:
    """The next bin's state, given where this bin left the cursor. None once the task is over."""
    within = [min(max(x, -task.extent), task.extent) for x in cursor]
    placed, clicks = within != cursor, state.clicks + clicked
    moved = state._replace(cursor=within, placed=placed, bins=state.bins + 1, clicks=clicks)
    if state.phase == "reach":
        return _reach(task, state, moved, clicked, bin_s)
    if state.bins < _bins(getattr(task, f"{state.phase}_s"), bin_s):
        return _kept(task, moved)
    if state.phase != "rest":
        return _enter(task, moved, "delay" if state.phase == "hold" else "reach")
    if state.done == task.trials:
        return None
    target = targets.choose(task, state.done, within)
    return _enter(task, moved._replace(trial=state.trial + 1, target=target, success=None), "hold")


def labels(task: Task, state: State) -> Labels:
    """The whole `task` message for a bin, so that a reader who joins late has missed nothing."""
    return {
        "trial": state.trial,
        "phase": state.phase,
        "target": state.target if state.phase in ("delay", "reach") else None,
        "radius": task.radius,
        "success": state.success,
        "click": task.select == "click" and state.over == state.target,
        "position": state.cursor,
        "recenter": state.cursor if state.placed else None,
    }


def dwell_share(task: Task, state: State, bin_s: float) -> float:
    """How far a dwell has got, from 0 to 1."""
    return 0.0 if task.by_click else min(state.dwelt / _bins(task.dwell_s, bin_s), 1.0)


def _reach(task: Task, shown: State, moved: State, clicked: bool, bin_s: float) -> State:
    over = targets.under(task, moved.cursor, moved.target)
    if task.by_click and clicked and over:
        return _judged(moved, over == moved.target)
    if dwell_share(task, shown, bin_s) == 1:
        return _judged(moved, shown.over == shown.target)
    if shown.bins >= _bins(task.timeout_s, bin_s):
        return _judged(moved, False)
    if over is None:
        dwelt = 0
    elif over != shown.over:
        dwelt = 1
    else:  # the last cell is not selected again while the subject reacts to the new one
        dwelt = shown.dwelt + 1 if shown.dwelt else 0
    return moved._replace(over=over, dwelt=dwelt)


def _judged(state: State, success: bool) -> State:
    """The verdict goes out under its own trial's number, which is how it is scored."""
    hits, misses = state.hits + success, state.misses + (not success)
    return state._replace(
        phase="rest", bins=1, over=None, dwelt=0, success=success, hits=hits, misses=misses
    )


def _enter(task: Task, state: State, phase: str) -> State:
    """Begin a phase, or the first after it that lasts any time."""
    if phase == "hold" and not task.hold_s:
        phase = "delay"
    if phase == "delay" and not task.delay_s:
        phase = "reach"
    # With no wait at all, the reach itself must bring the cursor back.
    came_from_rest = state.phase == "rest"
    state = state._replace(phase=phase, bins=1)
    if task.recenters:
        state = state._replace(cursor=[0.0] * task.dims, placed=phase != "reach" or came_from_rest)
    if phase != "reach":
        return state
    over = targets.under(task, state.cursor, state.target)
    return state._replace(over=over, dwelt=int(over == state.target))


def _kept(task: Task, state: State) -> State:
    if task.recenters and state.phase != "rest":
        return state._replace(cursor=[0.0] * task.dims, placed=True)
    return state


def _bins(seconds: float, bin_s: float) -> int:
    return max(round(seconds / bin_s), 1)
