"""Who may run what: one built-in task or one guided calibration at a time."""

import threading

from decoder_server.control.errors import Conflict, NotFound
from decoder_server.control.experiment.calibration import Calibration
from decoder_server.control.experiment.parts import Parts
from decoder_server.control.experiment.runner import Run
from decoder_server.control.models.experiment import (
    CalibrationInfo,
    NewCalibration,
    NewTask,
    TaskInfo,
)
from decoder_server.errors import UserError
from decoder_server.stream.pipeline import BIN_TOLERANCE
from decoder_server.tasks.task import Task, make_task

KEPT_CALIBRATIONS = 100


class Conductor:
    def __init__(self, parts: Parts) -> None:
        self._parts, self._runner = parts, parts.runner
        self._run: Run | None = None
        self._closer: threading.Thread | None = None
        self._calibrations: list[Calibration] = []  # replaced, never changed
        self._lock = threading.Lock()

    @property
    def calibrating(self) -> Calibration | None:
        return next((c for c in self._calibrations[-1:] if c.info.state == "running"), None)

    def close(self) -> None:
        if calibration := self.calibrating:
            calibration.cancel()
        with self._lock:
            self._end_task()

    def start_task(self, asked: NewTask) -> TaskInfo:
        active, settings = self._parts.decoders.active, self._parts.settings.values
        options = asked.model_dump(exclude={"kind", "record"})
        if asked.dims is None and asked.kind != "grid":
            options["dims"] = active.dims if active else settings.dims
        task = make_task(asked.kind, **options)
        with self._lock:
            self._check_free()
            self._check_workspace(task.dims, _farthest_target(task))
            self._end_task()  # the last one's block may still be closing
            name = f"{task.kind.capitalize()}, by {task.select}" if asked.record else None
            self._run = run = self._runner.start(task, name)
            self._closer = threading.Thread(target=self._close_after, args=[run], daemon=True)
            self._closer.start()
        return self._task_card(run)

    def task(self) -> TaskInfo | None:
        return self._task_card(run) if (run := self._run) else None

    def current_task(self) -> TaskInfo:
        if card := self.task():
            return card
        raise NotFound("No built-in task is running. POST /v1/tasks starts one.")

    def stop_task(self) -> None:
        """Stopping a task that has just ended by itself is no mistake."""
        with self._lock:
            if calibration := self.calibrating:
                raise Conflict(f"The task is calibration {calibration.info.id}'s. Cancel that.")
            self._end_task()

    def start_calibration(self, asked: NewCalibration) -> CalibrationInfo:
        asked = self._completed(asked)
        with self._lock:
            self._check_free()
            self._check_workspace(asked.dims or 2, 0.85 * asked.extent)
            if self._parts.adaptation.running:
                raise Conflict("The decoder is adapting. DELETE /v1/adaptation first.")
            self._end_task()
            calibration = Calibration(self._parts, asked, self._lock)
            calibration.start()
            self._calibrations = [*self._calibrations, calibration][-KEPT_CALIBRATIONS:]
        return calibration.card()

    def calibration(self, id: str) -> Calibration:
        for calibration in self._calibrations:
            if calibration.info.id == id:
                return calibration
        raise NotFound(f"There is no calibration {id[:40]!r}. GET /v1/calibrations lists them.")

    def calibrations(self) -> list[CalibrationInfo]:
        return [calibration.card() for calibration in self._calibrations]

    def newest_calibration(self) -> CalibrationInfo | None:
        return self._calibrations[-1].card() if self._calibrations else None

    def _completed(self, asked: NewCalibration) -> NewCalibration:
        """With the method and dimensions that follow from the prior. A misfit is refused now."""
        if asked.prior is None:
            dims = asked.dims or self._parts.settings.values.dims or 2
            return asked.model_copy(update={"dims": dims})
        prior, status = self._parts.decoders.load(asked.prior), self._parts.engine.status
        if prior.dims != (asked.dims or prior.dims):
            raise UserError(f"The prior has {prior.dims} dimensions, not {asked.dims}.")
        if status.streaming and abs((status.bin_s or 0) / prior.bin_s - 1) > BIN_TOLERANCE:
            raise Conflict(
                f"The prior takes bins of {prior.bin_s:g} s, and the stream's are "
                f"{status.bin_s:g} s. Calibrate without it."
            )
        # A source that names its channels may differ in number, and is matched by the fit.
        unnamed = prior.channels == [f"ch{i}" for i in range(prior.n_channels)]
        if status.streaming and unnamed and status.channels != prior.n_channels:
            raise Conflict(
                f"The prior has {prior.n_channels} channels, and the stream {status.channels}. "
                f"Calibrate without it."
            )
        return asked.model_copy(update={"dims": prior.dims, "method": asked.method or prior.method})

    def _check_free(self) -> None:
        if calibration := self.calibrating:
            raise Conflict(f"Calibration {calibration.info.id} is running. Wait, or cancel it.")
        self._runner.check_alone()  # by its answer, the end of a task has been heard too
        if self._run and not self._run.over.is_set():
            raise Conflict(f"A {self._run.task.kind} task is running. Stop it first.")

    def _check_workspace(self, dims: int, farthest: float) -> None:
        settings = self._parts.settings.values
        if dims not in (2, 3):
            raise Conflict(f"The built-in tasks have 2 or 3 dimensions, and the cursor has {dims}.")
        if settings.dims not in (None, dims):
            raise Conflict(f"bounds or center have {settings.dims} dimensions, not {dims}.")
        if any(low > -farthest or high < farthest for low, high in settings.bounds or ()):
            raise Conflict(
                f"Targets lie up to {farthest:g} from the center, outside the bounds in the "
                f"settings. Widen the bounds, or give a smaller extent."
            )

    def _end_task(self) -> None:
        if self._run:
            self._runner.stop()
        if self._closer:
            self._closer.join()

    def _close_after(self, run: Run) -> None:
        """The task counts as running until its block is whole."""
        run.over.wait()
        try:
            self._runner.close_block(run)
        finally:
            self._run = None

    def _task_card(self, run: Run) -> TaskInfo:
        status = self._parts.engine.status
        return TaskInfo(
            id=run.id,
            kind=run.task.kind,
            select=run.task.select,
            state="running" if status.streaming and status.state != "stopped" else "paused",
            options=run.task,
            trials_done=run.hits + run.misses,
            hits=run.hits,
            block=run.block,
            warning=self._obstacle(run.task),
        )

    def _obstacle(self, task: Task) -> str | None:
        active = self._parts.decoders.active
        if task.by_click and not (active and active.click):
            return "No active decoder has a click. Calibrate with click, or select by dwell."
        if not (active or self._parts.settings.values.assist):
            return "Nothing moves the cursor. Calibrate, or activate a decoder."
        return None


def _farthest_target(task: Task) -> float:
    """Along any one axis."""
    return task.distance if task.kind == "center-out" else task.extent - task.radius
