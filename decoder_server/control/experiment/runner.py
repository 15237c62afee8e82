"""Start and end built-in tasks in the engine, and keep the newest scene."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any

from decoder_client import wire
from decoder_server.blocks.journal import Record
from decoder_server.control.engine.supervisor import Supervisor
from decoder_server.control.errors import Conflict, Refusal, Unavailable
from decoder_server.control.storage.blocks import Blocks
from decoder_server.control.storage.folder import new_id
from decoder_server.errors import UserError
from decoder_server.tasks.task import Task


@dataclass
class Run:
    task: Task
    block: str | None
    id: str = field(default_factory=new_id)
    hits: int = 0
    misses: int = 0
    seconds: float = 0.0  # of its trials, counted in bins
    over: threading.Event = field(default_factory=threading.Event)


class Runner:
    """Its callers see to it that there is one run at a time."""

    def __init__(self, engine: Supervisor, blocks: Blocks) -> None:
        self.scene: dict[str, Any] | None = None
        self.listeners: set[Callable[[], object]] = set()  # called with each change of scene
        self._engine, self._blocks = engine, blocks
        self._run: Run | None = None

    def check_alone(self) -> None:
        """Refuse while a lab's own task program runs."""
        self._command("check_no_task_program")

    def start(
        self, task: Task, block_name: str | None, first_trial: int = 0, then_wait: bool = False
    ) -> Run:
        """With `then_wait`, scenes of rest follow the last trial until a `start` or a `stop`."""
        block = None if block_name is None else self._blocks.start(block_name, origin="task").id
        self._run = run = Run(task, block)
        arguments = {"task": asdict(task), "first_trial": first_trial, "then_wait": then_wait}
        try:
            self._command("start_task", run=run.id, **arguments)
        except UserError:
            if block:
                self._blocks.stop(block)
                self._blocks.delete(block)
            raise
        return run

    def close_block(self, run: Run) -> None:
        if run.block:
            self._blocks.stop(run.block)

    def stop(self) -> None:
        with suppress(Unavailable):
            self._engine.call("stop_task")
        if self._run:
            self._run.over.set()

    def hear(self, records: list[Record]) -> None:
        if (run := self._run) is None or run.over.is_set():
            return
        for record in records:
            if record[0] == "bin" and "trial" in record[5]:
                run.seconds += record[2]
            elif record[0] == "task" and record[1]["id"] == run.id and not record[1]["options"]:
                run.hits, run.misses = record[1]["hits"], record[1]["misses"]
                run.over.set()

    def hear_scene(self, payload: bytes) -> None:
        self.scene = scene = wire.unpack(payload) or None
        if scene and not scene["waiting"] and (run := self._run) and not run.over.is_set():
            run.hits, run.misses = scene["hits"], scene["misses"]
        for listener in list(self.listeners):
            listener()

    def _command(self, name: str, **arguments: Any) -> None:
        try:
            self._engine.call(name, **arguments)
        except UserError as error:
            raise error if isinstance(error, Refusal) else Conflict(str(error)) from None
