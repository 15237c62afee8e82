"""Long work, done in low-priority worker processes, with progress and cancelling."""

import logging
import os
import shutil
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from decoder_server.control.errors import Conflict, NeedsAnswers, NotFound, Refusal
from decoder_server.control.jobs.fitting import Warm
from decoder_server.control.jobs.job import Job, Lane, MadeFile
from decoder_server.control.jobs.work import Reply, Result, Work
from decoder_server.control.jobs.workers import Workers
from decoder_server.control.models.common import FileLink
from decoder_server.control.storage.folder import DataFolder
from decoder_server.errors import UserError

log = logging.getLogger(__name__)

MAX_REMEMBERED = 64  # finished jobs, in each lane
FILE_KEPT_S = 600.0

Answer = TypeVar("Answer")


class Jobs:
    def __init__(
        self,
        data: DataFolder,
        on_failure: Callable[[Job[Any]], None],
        on_damage: Callable[[Path], None],
    ) -> None:
        self._data, self._on_failure, self._on_damage = data, on_failure, on_damage
        self._jobs: dict[str, Job[Any]] = {}
        self._lanes = {lane: ThreadPoolExecutor(lane.workers, "job") for lane in Lane}
        self._workers = Workers()
        self._closing = False
        self._lock = threading.Lock()  # the event loop takes it, so it is never held for long
        self._inputs_lock = threading.Lock()

    def all(self) -> list[Job[Any]]:
        return list(self._jobs.values())

    def get(self, id: str) -> Job[Any]:
        if (job := self._jobs.get(id)) is None:
            raise NotFound(f"There is no job {id[:40]!r}. GET /v1/jobs lists the recent ones.")
        return job

    def submit(
        self,
        work: Work[Result],
        finish: Callable[[Result, Path], Answer],
        *,
        lane: Lane = Lane.MAKING,
        folder: Path | None = None,
    ) -> Job[Answer]:
        """`finish` takes what it wants from the work's folder, which is then removed."""
        job: Job[Answer] = Job(work, lane)
        self._enter(job, finish, folder)
        return job

    def submit_file(
        self, work: Work[Path], lane: Lane, media_type: str, headers: dict[str, str]
    ) -> Job[FileLink]:
        """The file that the work writes becomes the job's, for a while."""
        job: Job[FileLink] = Job(work, lane)

        def keep(path: Path, _: Path) -> FileLink:
            kept = path.replace(self._data.scratch() / "out")
            expiry = threading.Timer(FILE_KEPT_S, _drop_file, [job])
            job.file, expiry.daemon = MadeFile(kept, media_type, headers, expiry), True
            expiry.start()
            return FileLink(url=f"/v1/jobs/{job.id}/file")

        self._enter(job, keep, None)
        return job

    def warm(self) -> None:
        """Have a worker load the fitting code, since a fit is coming."""
        self.submit(Warm(), lambda *_: None)

    def cancel(self, job: Job[Any]) -> None:
        with self._lock:
            if not job.unfinished or job.finishing:
                return
            job.state = "cancelled"
            if job.worker:
                job.worker.process.kill()
        job.future.set_exception(Conflict("The job was cancelled."))

    def cancel_all(self) -> None:
        """And take no more."""
        self._closing = True
        for job in self.all():
            self.cancel(job)

    def forget(self, job: Job[Any]) -> None:
        """Nobody will ask for it again."""
        self.cancel(job)
        self._jobs.pop(job.id, None)
        _drop_file(job)

    @contextmanager
    def without(self, path: Path, name: str) -> Iterator[None]:
        """In which to delete a file. A fit that needs it refuses that; a mere read gives way."""
        with self._inputs_lock:
            users = [job for job in self.all() if job.unfinished and path in job.work.inputs()]
            if job := next((job for job in users if job.lane is Lane.MAKING), None):
                raise Conflict(
                    f"{name} is needed by the {job.work.kind} job {job.id}. Wait for that, or "
                    f"cancel it."
                )
            yield
        for job in users:
            self.cancel(job)

    def close(self) -> None:
        self.cancel_all()
        for threads in self._lanes.values():
            threads.shutdown()
        self._workers.keep(None)

    def _enter(
        self, job: Job[Any], finish: Callable[[Any, Path], Any], folder: Path | None
    ) -> None:
        with self._inputs_lock:
            peers = [other for other in self.all() if other.lane is job.lane]
            finished = [other for other in peers if not other.unfinished]
            try:
                self._check_room(job, unfinished=len(peers) - len(finished))
            except Conflict:
                _remove(folder)
                raise
            self._jobs[job.id] = job
        for old in finished[:-MAX_REMEMBERED]:
            self.forget(old)
        self._lanes[job.lane].submit(self._run, job, finish, folder)

    def _check_room(self, job: Job[Any], unfinished: int) -> None:
        if self._closing:
            raise Conflict("The server is stopping.")
        if unfinished >= job.lane.max_unfinished:
            raise Conflict(f"{unfinished} {job.lane.noun} are unfinished. Wait, or cancel some.")
        if gone := [path for path in job.work.inputs() if not path.exists()]:
            raise Conflict(f"The file {gone[0].name} is gone.")

    def _run(self, job: Job[Any], finish: Callable[[Any, Path], Any], folder: Path | None) -> None:
        try:
            if job.unfinished:
                folder = folder or self._data.scratch()
                result = self._result(job, folder)
                if self._claim(job):
                    job.result = finish(result, folder)
                    job.state, job.progress, job.step = "done", 1.0, "Done"
                    job.future.set_result(job.result)
        except Exception as error:
            if self._claim(job):
                self._fail(job, error, folder)
        finally:
            _remove(folder)

    def _claim(self, job: Job[Any]) -> bool:
        """Whether its end is ours to give, and no longer a canceller's."""
        with self._lock:
            job.finishing = job.unfinished
            return job.finishing

    def _result(self, job: Job[Any], folder: Path) -> Any:
        worker, reply = self._workers.take(), Reply(reusable=True)
        with self._lock:
            if job.unfinished:
                job.state, job.step, job.worker = "running", "Starting", worker
        try:
            if job.worker:
                reply = worker.ask(job.work, folder, job.advance)
        finally:
            with self._lock:
                killed, job.worker = job.worker and not job.unfinished, None
            if reply.reusable and not killed:
                self._workers.keep(worker)
            else:
                worker.dismiss()
        for path, text in reply.damage.items():
            job.warnings.append(f"Block {path.stem}: {text}")
            self._on_damage(path)
        if reply.error is not None:
            raise NeedsAnswers(reply.error, reply.asked) if reply.asked else UserError(reply.error)
        return reply.result

    def _fail(self, job: Job[Any], error: Exception, folder: Path | None) -> None:
        if not isinstance(error, UserError | OSError):
            log.exception("A %s job failed.", job.work.kind)
        job.error = str(error).replace(f"{folder}{os.sep}", "")
        if isinstance(error, NeedsAnswers):
            job.asked = error.asked
        error.args = (job.error,)
        self._on_failure(job)
        job.state = "failed"
        job.future.set_exception(error if isinstance(error, Refusal) else UserError(job.error))


def _drop_file(job: Job[Any]) -> None:
    file, job.file = job.file, None
    if file:
        file.expiry.cancel()
        _remove(file.path.parent)


def _remove(folder: Path | None) -> None:
    if folder:
        shutil.rmtree(folder, ignore_errors=True)
