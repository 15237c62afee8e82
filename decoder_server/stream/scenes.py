"""Run a built-in task in the engine. All of it happens after a bin's output has gone."""

from collections.abc import Hashable
from dataclasses import asdict, dataclass
from time import perf_counter
from typing import Any

from decoder_client import wire
from decoder_client.wire import Bin, WireError
from decoder_server.errors import UserError
from decoder_server.stream.events import TaskEvents
from decoder_server.stream.link import SCENE, EngineLink
from decoder_server.stream.pipeline import Output, Pipeline
from decoder_server.tasks import trials
from decoder_server.tasks.task import Task

# A lab's program counts as running for this long after its last message: longer in a trial.
PROGRAM_IDLE_S, PROGRAM_IN_TRIAL_S = 2.0, 30.0
_TRIAL_KEYS = ("trial", "phase", "target", "label")


@dataclass(slots=True)
class _Run:
    id: str
    task: Task
    state: trials.State
    then_wait: bool  # once the trials are over, show rest until the next task or a stop
    waiting: bool = False
    begun: bool = False  # whether any bin has come


class Scenes:
    """Each scene answers one bin, and labels the next: it is what the subject sees meanwhile."""

    def __init__(self, pipeline: Pipeline, events: TaskEvents, link: EngineLink) -> None:
        self.running = False
        self._pipeline, self._events, self._link = pipeline, events, link
        self._run: _Run | None = None
        self._unreported: dict[str, Any] | None = None
        self._programs: dict[Hashable, float] = {}  # a connection, and when it stops counting

    @property
    def kind(self) -> str | None:
        return self._run.task.kind if self._run else None

    def start(
        self, dims: int | None, run: str, task: dict[str, Any], first_trial: int, then_wait: bool
    ) -> None:
        """Take the place of any task that runs. `dims` are the workspace's, if they are settled."""
        chosen = Task(**task)
        self.check_alone()
        if dims not in (None, chosen.dims):
            raise UserError(
                f"The task has {chosen.dims} dimensions, but the decoder, the bounds or the open "
                f"block have {dims}. Change one of them."
            )
        self.stop()
        self._begin(_Run(run, chosen, trials.begin(chosen, first_trial), then_wait))
        self.announce()

    def stop(self) -> None:
        if run := self._run:
            self._conclude(run)
            self._run, self.running, self._unreported = None, False, {}
            self._events.current = {}

    def check_alone(self) -> None:
        if any(perf_counter() < until for until in self._programs.values()):
            raise UserError(
                "A lab's own task program, or a replay, is sending task events. Close it first: "
                "two tasks cannot run at once."
            )

    def admit(self, connection: Hashable, event: dict[str, Any], now: float) -> None:
        """Note a `task` message, or raise WireError if a built-in task was here first."""
        if self.running:
            raise WireError("a built-in task is running, and two tasks cannot run at once")
        standing = self._events.current | event
        if not any(x is not None for key, x in event.items() if key not in ("seq", "source")):
            self.forget(connection)  # it has cleared its keys
        elif any(standing.get(key) is not None for key in _TRIAL_KEYS):
            self._programs[connection] = now + PROGRAM_IN_TRIAL_S
        else:
            self._programs[connection] = now + PROGRAM_IDLE_S

    def forget(self, connection: Hashable) -> None:
        self._programs.pop(connection, None)

    def after_bin(self, bin: Bin, output: Output | None) -> bytes:
        """Step the task, label the next bin, and give the `scene` message. Only while `running`."""
        run, pipeline = self._run, self._pipeline
        assert run
        run.begun = True
        paused = "stopped" if pipeline.settings.stop else output and output.get("reason")
        over = not (paused or run.waiting or self._step(run, bin, output))
        if over and run.then_wait:
            self._conclude(run)
        labels = self._label(run, stopped=paused == "stopped")
        task, state = run.task, run.state
        self._unreported = scene = labels | {
            "seq": bin.seq,
            "velocity": output["velocity"] if output else [0.0] * task.dims,
            "select": task.select,
            "kind": task.kind,
            "extent": task.extent,
            "cells": task.cells,
            "dwell": trials.dwell_share(task, state, bin.bin_s),
            "hits": state.hits,
            "misses": state.misses,
            "clicks": state.clicks,
            "assist": pipeline.assist,
            "paused": paused,
            "waiting": run.waiting,
        }
        if over and not run.then_wait:
            self.stop()
        return wire.pack(scene)

    def report(self) -> None:
        """Send the newest scene to the control process: an empty one once the task has gone."""
        if self._unreported is not None:
            self._link.send(SCENE, self._unreported)
            self._unreported = None

    def announce(self) -> None:
        """Record which task runs, for the blocks that are open."""
        if (run := self._run) and not run.waiting:
            event = {"id": run.id, "options": asdict(run.task), "midway": run.begun}
            self._link.records.append(("task", event))

    def snapshot(self) -> dict[str, Any] | None:
        return asdict(self._run) if self._run else None

    def restore(self, snapshot: dict[str, Any] | None) -> None:
        if snapshot:
            run = _Run(**snapshot)
            run.task, run.state = Task(**snapshot["task"]), trials.State(*snapshot["state"])
            self._begin(run)

    def _begin(self, run: _Run) -> None:
        self._run, self.running = run, True
        self._events.clear(run.task.dims)
        self._label(run, self._pipeline.settings.stop)

    def _step(self, run: _Run, bin: Bin, output: Output | None) -> bool:
        """False if that was the task's last bin."""
        cursor = output["position"] if output else run.state.cursor
        clicked = bool(output and output.get("click"))
        state = trials.step(run.task, run.state, cursor, clicked, bin.bin_s)
        run.state = state or run.state
        return state is not None

    def _label(self, run: _Run, stopped: bool) -> trials.Labels:
        labels = trials.labels(run.task, run.state)
        if run.waiting:
            center = [0.0] * run.task.dims
            labels |= {"trial": None, "success": None, "position": center, "recenter": center}
        elif stopped and run.state.phase == "reach":
            # A stopped cursor says nothing of what the subject means, so no fit may learn from it.
            labels |= {"phase": "delay", "click": False}
        self._events.current = {key: x for key, x in labels.items() if x is not None}
        return labels

    def _conclude(self, run: _Run) -> None:
        if not run.waiting:
            run.waiting = True
            tally = {"hits": run.state.hits, "misses": run.state.misses}
            self._link.records.append(("task", {"id": run.id, "options": None, **tally}))
