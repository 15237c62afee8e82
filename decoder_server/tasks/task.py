"""What a task asks of the subject: its sizes and times, and each kind's defaults."""

from dataclasses import dataclass
from typing import Any, Literal

from decoder_server.errors import UserError

Kind = Literal["center-out", "random-target", "grid"]
Select = Literal["dwell", "click"]

MAX_CELLS = 24  # along a side; a larger number counts the whole grid


@dataclass(frozen=True)
class Task:
    """Lengths are in the cursor's unit. The defaults are those of center-out."""

    kind: Kind = "center-out"
    select: Select = "dwell"
    dims: int = 2
    extent: float = 120.0  # the workspace runs from -extent to extent on each axis
    radius: float = 12.0  # of a target; half the width of a cell
    distance: float = 80.0  # center-out: from the center to a target
    back: bool = False  # center-out: every other target is the center, and nothing recenters
    cells: int | None = None  # grid: along each side
    hold_s: float = 0.5  # before the target shows
    delay_s: float = 0.3  # the target shows, and the subject waits
    dwell_s: float = 0.5
    timeout_s: float = 5.0  # from the start of the reach to the selection
    rest_s: float = 0.3  # the verdict shows, for at least a bin
    trials: int | None = None  # None: until it is stopped
    seed: int = 0
    practice: bool = False  # a click is asked for, but a dwell selects: no decoder knows it yet

    @property
    def recenters(self) -> bool:
        """Whether the cursor is kept at the center until each reach begins."""
        return self.kind == "center-out" and not self.back

    @property
    def by_click(self) -> bool:
        """Whether it takes a decoded click to select."""
        return self.select == "click" and not self.practice


_NOT_OPTIONS: dict[Kind, tuple[str, ...]] = {
    "center-out": ("cells",),
    "random-target": ("cells", "distance", "back"),
    "grid": ("radius", "distance", "back"),
}
_UNBROKEN: dict[str, Any] = {"hold_s": 0.0, "delay_s": 0.0, "rest_s": 0.0, "timeout_s": 8.0}


def make_task(kind: Kind, **options: Any) -> Task:
    """A task whose options that are left out, or None, follow from its kind and the others."""
    given = {name: value for name, value in options.items() if value is not None}
    if foreign := [name for name in _NOT_OPTIONS[kind] if given.get(name)]:
        raise UserError(f"A {kind} task has no option {foreign[0]}. Leave it out.")
    if kind == "center-out":
        distance = given.get("distance", given.get("extent", Task.extent) / 1.5)
        sizes: dict[str, Any] = {
            "distance": distance,
            "extent": 1.5 * distance,
            "radius": 0.15 * distance,
        }
        return _checked(Task(kind, **sizes | given))
    extent = given.setdefault("extent", 100.0)
    if kind == "grid":
        given["cells"] = _cells_a_side(given.get("cells", 6))
        given["radius"] = extent / given["cells"]
    given.setdefault("radius", 0.15 * extent)
    return _checked(Task(kind, **_UNBROKEN | given))


def _cells_a_side(cells: int) -> int:
    """People call a 6 × 6 grid both 6 and 36."""
    for side in range(2, MAX_CELLS + 1):
        if cells == side or cells == side**2 > MAX_CELLS:
            return side
    raise UserError(
        f"cells must be the number along a side, from 2 to {MAX_CELLS}, or a larger square "
        f"number such as 36 for the whole grid; got {cells}."
    )


def _checked(task: Task) -> Task:
    if task.kind == "grid" and task.dims != 2:
        raise UserError(f"The grid has 2 dimensions, not {task.dims}. Use center-out.")
    if task.kind == "center-out" and not task.radius < task.distance <= task.extent:
        raise UserError(
            f"radius ({task.radius:g}) must be under distance ({task.distance:g}), and distance "
            f"at most extent ({task.extent:g})."
        )
    if task.kind == "random-target" and task.radius > task.extent / 3:
        raise UserError(f"radius must be at most a third of extent ({task.extent:g}).")
    if not task.by_click and task.dwell_s >= task.timeout_s:
        raise UserError(
            f"dwell_s ({task.dwell_s:g}) must be under timeout_s ({task.timeout_s:g}), or no "
            f"trial could succeed."
        )
    return task
