"""Turn task messages into the task's state at each bin."""

from typing import Any

from decoder_client.wire import VECTOR_KEYS, WireError
from decoder_server.stream.pipeline import Task

MEASURED = ("position", "velocity")
MEASURED_LIFE_BINS = 5
MAX_PENDING = 100_000


class TaskEvents:
    def __init__(self) -> None:
        self.current: Task = {}  # replaced, never changed, so that each bin can keep its own
        self.dims: int | None = None
        self.changing = False  # whether `advance` has anything to do
        self._new: list[dict[str, Any]] = []
        self._waiting: list[dict[str, Any]] = []  # for a later bin, latest first
        self._measured_at: dict[str, int] = {}
        self._seq = 0

    def add(self, event: dict[str, Any], dims: int | None) -> None:
        """Queue a checked message. With `dims`, its vectors must have that many numbers."""
        for key in VECTOR_KEYS:
            if (vector := event.get(key)) and len(vector) != (dims := dims or len(vector)):
                raise WireError(f"{key} has {len(vector)} dimensions, but the workspace has {dims}")
        if len(self._new) + len(self._waiting) >= MAX_PENDING:
            self._make_room()
        self.keep_dims(dims)
        self._new.append(event)
        self.changing = True

    def keep_dims(self, dims: int | None) -> None:
        """Forget vectors of any other length."""
        if dims is None or dims == self.dims:
            return

        def fitting(event: dict[str, Any]) -> dict[str, Any]:
            return {k: v for k, v in event.items() if type(v) is not list or len(v) == dims}

        self.dims, self.current = dims, fitting(self.current)
        self._new = [fitting(event) for event in self._new]
        self._waiting = [fitting(event) for event in self._waiting]

    def clear(self, dims: int) -> None:
        """Forget all that task programs have said, as a built-in task takes over."""
        self.current, self.dims, self.changing = {}, dims, False
        self._new, self._waiting, self._measured_at = [], [], {}

    def advance(self, seq: int) -> None:
        """Bring `current` to the bin `seq`."""
        task = dict(self.current)
        task.pop("recenter", None)
        if seq < self._seq:
            self._waiting.clear()  # they named bins of a source that has since restarted
        self._seq = seq
        due = []
        while self._waiting and self._waiting[-1]["seq"] <= seq:
            due.append(self._waiting.pop())
        due += [e for e in self._new if not _is_later(e, seq)]
        if later := [e for e in self._new if _is_later(e, seq)]:
            self._waiting = sorted(self._waiting[::-1] + later, key=lambda e: e["seq"])[::-1]
        self._new.clear()
        for event in due:
            _apply(task, event)
            self._measured_at |= {key: seq for key in MEASURED if key in event}
        for key, measured_at in list(self._measured_at.items()):
            if not 0 <= seq - measured_at < MEASURED_LIFE_BINS:
                task.pop(key, None)
                del self._measured_at[key]
        self.current = task
        self.changing = bool(self._waiting or self._measured_at or "recenter" in task)

    def _make_room(self) -> None:
        """A task program may run for hours before the first bin; only its last word matters."""
        merged: dict[str, Any] = {}
        for event in self._new:
            merged |= event if event.get("seq") is None else {}
        self._new = [e for e in self._new if e.get("seq") is not None] + [merged]
        if len(self._new) + len(self._waiting) > MAX_PENDING // 2:
            self._new, self._waiting = [merged], []
            raise WireError("too many task messages waited for bins that never came")


def _is_later(event: dict[str, Any], seq: int) -> bool:
    return event.get("seq") is not None and event["seq"] > seq


def _apply(task: Task, event: dict[str, Any]) -> None:
    if event.get("trial", task.get("trial")) != task.get("trial"):
        task.pop("success", None)  # a verdict belongs to its own trial
    for key, value in event.items():
        if value is None:
            task.pop(key, None)
        elif key not in ("seq", "source"):
            task[key] = value
