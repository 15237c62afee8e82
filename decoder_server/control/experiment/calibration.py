"""One guided calibration: its thread, its card, and what it leaves behind however it ends."""

import logging
import threading
from concurrent.futures import wait
from contextlib import suppress
from typing import Any, Literal

from decoder_server.control.errors import Conflict
from decoder_server.control.experiment.parts import Parts
from decoder_server.control.experiment.procedure import Procedure
from decoder_server.control.experiment.runner import Run
from decoder_server.control.experiment.undo import Undo
from decoder_server.control.jobs.job import Job
from decoder_server.control.models.decoders import DecoderInfo
from decoder_server.control.models.experiment import CalibrationInfo, NewCalibration, Step
from decoder_server.control.storage.folder import new_id, timestamp
from decoder_server.errors import UserError
from decoder_server.stream.settings import Settings
from decoder_server.tasks.task import Task

log = logging.getLogger(__name__)

CANCEL_POLL_S = 0.05
# The new decoder is fitted and tuned to run unshaped, so these stay at their defaults afterwards.
_SUPERSEDED = ("assist", "gain", "smoothing_s", "dead_zone", "click_threshold")
_BORROWED = ("assist_mode", "assist_speed", "assist_ramp_trials", "recenter_on_trial")


class _Cancelled(Exception):
    pass


class Calibration:
    """`lock` is held as it ends, so that nothing starts between its verdict and its last scene."""

    def __init__(self, parts: Parts, options: NewCalibration, lock: threading.Lock) -> None:
        self._parts, self._runner, self._lock = parts, parts.runner, lock
        self._procedure = Procedure(self, parts.training, options)
        steps = self._procedure.steps
        self.info = CalibrationInfo(id=new_id(), created=timestamp(), options=options, steps=steps)
        self._runs: list[Run] = []
        self._job: Job[DecoderInfo] | None = None
        self._active: str | None = None
        self._cancelled = False
        self._under_way = threading.Event()
        self._thread = threading.Thread(target=self._run, name="calibration", daemon=True)

    def start(self) -> None:
        """Returns once scenes go out. Raises, with all put back, if they cannot."""
        self._undo = Undo.keep(self._parts, _SUPERSEDED + _BORROWED)
        self._thread.start()
        self._under_way.wait()
        if not self._runs:
            raise Conflict(self.info.error or "The calibration was cancelled.")

    def cancel(self) -> None:
        self._cancelled = True
        self._thread.join()

    def card(self) -> CalibrationInfo:
        info, status = self.info, self._parts.engine.status
        now: dict[str, Any] = {"subject_s": round(sum(run.seconds for run in self._runs), 3)}
        if info.state == "running":
            share = (info.steps.index(info.step) + self._share_of_step()) / len(info.steps)
            now["progress"] = info.progress = max(info.progress, share)
            if status.state == "stopped":
                now["message"] = "Paused: the stop switch is on."
            elif not status.streaming and self._job is None:
                now["message"] = "Paused: no counts are coming."
        return info.model_copy(update=now, deep=True)

    def begin(self, step: Step, message: str, cue: str) -> None:
        self.info.step, self.info.message, self.info.cue = step, message, cue

    def note(self, text: str) -> None:
        self.info.notes.append(text)

    def activate(self, id: str | None) -> None:
        self._heed_cancel()
        self._parts.decoders.activate(id)
        self._active = id

    def collect(self, task: Task, name: str, **assist: Any) -> Run:
        """Run a task into a block of its own. The subject rests from its end until the next."""
        neutral = {key: getattr(Settings(), key) for key in _SUPERSEDED + _BORROWED}
        self._parts.settings.change(neutral | assist)
        first_trial = sum(run.hits + run.misses for run in self._runs)
        run = self._runner.start(task, f"Calibration: {name}", first_trial, then_wait=True)
        assert run.block
        self._runs.append(run)
        self.info.blocks.append(run.block)
        self._under_way.set()
        try:
            while not run.over.wait(CANCEL_POLL_S):
                self._heed_cancel()
        finally:
            self._runner.close_block(run)
        if error := self._parts.blocks.card(run.block).error:
            raise UserError(error)
        if self._parts.decoders.active_id != self._active:
            raise UserError("Another decoder was activated meanwhile. Leave it, and start again.")
        return run

    def finish(self, job: Job[DecoderInfo]) -> DecoderInfo:
        """Wait for a fit."""
        self._job = job
        try:
            while not wait([job.future], CANCEL_POLL_S).done:
                if self._cancelled:
                    self._parts.jobs.cancel(job)
            self._heed_cancel()
            decoder = job.future.result()
        finally:
            self._job = None
        self.info.decoders.append(decoder.id)
        return decoder

    def _run(self) -> None:
        try:
            self._parts.jobs.warm()
            self.activate(None)  # one from another day may not even fit these channels
            self._succeed(self._procedure.run())
        except _Cancelled:
            self._give_up("cancelled", None)
        except UserError as error:
            self._give_up("failed", str(error))
        except Exception:
            log.exception("A guided calibration failed.")
            self._give_up("failed", "The server failed in a way that it should not. See its log.")
        finally:
            self._under_way.set()

    def _succeed(self, summary: str) -> None:
        before = self._undo.settings
        self._undo.commit(self._parts, _BORROWED)
        for key in _SUPERSEDED:
            if before[key] != (default := getattr(Settings(), key)):
                self.note(f"{key} was {before[key]}, and is left at {default} for this decoder.")
        self.info.decoder, self.info.progress = self._active, 1.0
        self._end("done", summary)

    def _give_up(self, state: Literal["failed", "cancelled"], error: str | None) -> None:
        problems = self._undo.apply(self._parts)
        self.info.error = error
        restored = " ".join(problems) or "The decoder and the settings from before are back."
        self._end(state, f"{error or 'Cancelled.'} {restored}")

    def _end(self, state: Literal["done", "failed", "cancelled"], message: str) -> None:
        if not self._runs:  # `start` still holds the lock, and there are no scenes to stop
            self.info.state = state
            return
        # In this order, a subject whose scenes have stopped never reads that it is still running.
        with self._lock:
            self.info.message, self.info.cue, self.info.state = message, None, state
            with suppress(UserError):
                self._runner.stop()

    def _heed_cancel(self) -> None:
        if self._cancelled:
            raise _Cancelled

    def _share_of_step(self) -> float:
        if job := self._job:
            return job.progress
        run = self._runs[-1]
        return 0.0 if run.over.is_set() else (run.hits + run.misses) / (run.task.trials or 1)
