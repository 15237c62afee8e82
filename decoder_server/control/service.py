"""The parts of the control process, put together. The routes are thin calls on this."""

import logging
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

import msgpack

from decoder_server import __version__
from decoder_server.blocks.journal import unpack_records
from decoder_server.control.adaptation import Adaptation
from decoder_server.control.engine.supervisor import Supervisor
from decoder_server.control.experiment import undo
from decoder_server.control.experiment.conductor import Conductor
from decoder_server.control.experiment.parts import Parts
from decoder_server.control.experiment.performance import PerformanceLog
from decoder_server.control.experiment.runner import Runner
from decoder_server.control.inspector import Inspector
from decoder_server.control.jobs.fitting import Fitting
from decoder_server.control.jobs.job import Job
from decoder_server.control.jobs.pool import Jobs
from decoder_server.control.models.common import changed
from decoder_server.control.models.stream import Drift, Flag, Status
from decoder_server.control.monitoring.monitor import Monitor
from decoder_server.control.realignment import Realignment
from decoder_server.control.replays import Replays
from decoder_server.control.settings import LiveSettings
from decoder_server.control.storage.blocks import Blocks
from decoder_server.control.storage.decoders import Decoders
from decoder_server.control.storage.folder import DataFolder
from decoder_server.control.storage.state import State
from decoder_server.control.training import Training
from decoder_server.errors import UserError
from decoder_server.stream import link
from decoder_server.stream.sockets import EngineOptions

log = logging.getLogger(__name__)

MAX_JOBS_IN_STATUS = 64
_CRASH = (
    "The server's last run ended uncleanly: it crashed, was killed or lost power. The cursor is "
    "where it was last known to be."
)


class Service:
    def __init__(
        self,
        data_dir: Path,
        options: EngineOptions,
        decoder: Path | None,
        record: bool,
        stop_after_crash: bool = False,
    ) -> None:
        self.last_error: str | None = None
        self.crash: str | None = None
        self.monitor, self.adaptation = Monitor(), Adaptation(self._adapt)
        self.performance = PerformanceLog()
        self._notices: list[str] = []  # how this run began
        with ExitStack() as stack:
            self.folder = stack.enter_context(closing(DataFolder(data_dir)))
            self.state = stack.enter_context(closing(State(self.folder.path)))
            farewell = self.state.run_file.farewell
            listeners = self._hear, self.monitor.bounding.hear, self._engine_died, self._note_error
            engine = Supervisor(options, farewell, *listeners)
            self.engine = stack.enter_context(closing(engine))
            self.monitor.on_drift = engine.show_drift
            self._assemble(stack)
            self._carry_on(decoder, stop_after_crash)
            self.experiment = stack.enter_context(closing(Conductor(self._parts())))
            refusals = self._open(record)
            self.close = stack.pop_all().close
        self._first_revision = self.state.revision
        for warning in refusals + self._notices + self.blocks.problems + self.decoders.problems:
            log.warning(warning)
        self.inspector.start()

    def status(self) -> Status:
        """As of the engine's last report, which `engine.sync()` brings up to date."""
        engine, active = self.engine.status, self.decoders.active
        if not self.engine.running:
            engine = changed(engine, state="restarting", streaming=False, rate_hz=None)
        drift, flags = self.monitor.drift(active), self.monitor.flags(active)
        warnings = engine.warnings + self._warnings(drift, flags)
        engine = changed(engine, last_error=self.last_error, warnings=warnings)
        jobs = [job for job in self.jobs.all() if job.unfinished and not job.work.brief]
        return Status(
            # The engine's own `task` and `drift` say less.
            **dict(changed(engine, task=self.experiment.task(), drift=drift)),
            calibration=self.experiment.newest_calibration(),
            version=__version__,
            listen=self.engine.options.listen,
            publish=self.engine.options.publish,
            engine_pid=self.engine.pid,
            restarts=self.engine.restarts,
            position=self.engine.position,
            flagged=flags,
            crash=self.crash,
            collecting=self.blocks.collecting("live"),
            recording=self.blocks.collecting("record"),
            replay=self.replays.current(),
            adaptation=self.adaptation.card(),
            realignment=self.realignment.card,
            jobs=[job.card(with_result=False) for job in jobs[:MAX_JOBS_IN_STATUS]],
            revision=sum(p.revision for p in (self.state, self.blocks.shelf, self.decoders.shelf)),
        )

    def _assemble(self, stack: ExitStack) -> None:
        """They are closed in the opposite order."""
        folder, engine = self.folder, self.engine
        self.blocks = Blocks(folder.path / "blocks", engine, self._alarm)
        stack.callback(self.blocks.close)
        self.decoders = Decoders(folder.path / "decoders", engine, self.state)
        self.runner = Runner(engine, self.blocks)
        self.replays = Replays(engine)
        stack.callback(self.replays.close)
        self.jobs = Jobs(folder, self._job_failed, lambda path: self.inspector.suspect(path))
        stack.callback(self.jobs.close)
        self.inspector: Inspector = Inspector(self.blocks, self.jobs)
        self.training = Training(folder, self.blocks, self.decoders, self.jobs)
        self.realignment = Realignment(self.blocks, self.training, self.jobs)
        stack.callback(self.realignment.cancel)
        stack.callback(self.adaptation.stop)

    def _parts(self) -> Parts:
        stores = self.state, self.engine, self.blocks, self.decoders, self.settings
        return Parts(*stores, self.jobs, self.training, self.adaptation, self.runner)

    def _carry_on(self, decoder: Path | None, stop_after_crash: bool) -> None:
        """Give the engine the settings, the decoder and the position of the last run."""
        last, doubt = self.state.last_run, self.state.doubt
        if last and last.running:
            self.crash = self.last_error = _CRASH
        stopped = bool(doubt) or (stop_after_crash and bool(self.crash))
        self._notices = [text for text in (undo.recover(self.state), self.crash, doubt) if text]
        if stopped:
            self._notices[-1] += " So the stop switch is on: check the settings, then put it off."
        self.settings = LiveSettings(self.engine, self.state, stopped)
        self.decoders.resume(decoder)
        if last and last.position:
            with suppress(UserError):  # this run's decoder has other dimensions
                self.engine.call("recenter", position=last.position)

    def _open(self, record: bool) -> list[str]:
        recording = self.blocks.start("Whole session", "record") if record else None
        try:
            refusals = self.engine.open()
        except Exception:
            if recording:
                self.blocks.stop(recording.id)
                self.blocks.delete(recording.id)
            raise
        self.state.begin(lambda: self.engine.position)
        undo.discard(self.state)
        return refusals

    def _warnings(self, drift: Drift | None, flags: list[Flag]) -> list[str]:
        # Whoever changes something, and leaves the cursor free to move, has seen how the run began.
        if self.state.revision != self._first_revision and not self.engine.stopped:
            self._notices = []
        texts = [*self._notices, *self.blocks.failures.values(), self.state.unsaved]
        texts += [drift.warning if drift else None, self.monitor.bounding.warning(flags)]
        texts += [*self.inspector.warnings(), *self.blocks.problems, *self.decoders.problems]
        return [text for text in texts if text]

    def _adapt(self, chunks: list[bytes], half_life_s: float) -> None:
        # The source named its channels long before this batch began.
        named = msgpack.packb(["channels", {"names": self.monitor.names}])
        self.training.adapt([named, *chunks], half_life_s, wanted=lambda: self.adaptation.running)

    def _hear(self, kind: bytes, chunk: bytes) -> None:
        if kind == link.SCENE:
            return self.runner.hear_scene(chunk)
        records = list(unpack_records(chunk))
        self.blocks.hear(kind, chunk, records)
        self.adaptation.hear(chunk, records)
        self.monitor.hear(records, self.decoders.active)
        self.performance.hear(records)
        self.runner.hear(records)

    def _engine_died(self) -> None:
        self.blocks.await_new_engine()
        self._alarm("The engine stopped unexpectedly, and was started again.")

    def _job_failed(self, job: Job[Any]) -> None:
        if isinstance(work := job.work, Fitting):
            self._note_error(f"The {work.kind} failed, and no decoder was changed. {job.error}")

    def _note_error(self, text: str) -> None:
        self.last_error = text

    def _alarm(self, text: str) -> None:
        self.last_error = text
        log.error(text)
