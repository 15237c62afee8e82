"""Long work, done in low-priority worker processes, with progress and cancelling."""

import json
import logging
import shutil
import subprocess
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from decoder_server.control import processes
from decoder_server.control.errors import Conflict, NotFound
from decoder_server.control.storage.folder import Json, new_id, timestamp
from decoder_server.errors import UserError

log = logging.getLogger(__name__)

WORKERS = 3  # so that masking a channel need not wait for a network to train
MAX_UNFINISHED = 32
MAX_REMEMBERED = 64
IDLE_WORKER_S = 120.0

Process = subprocess.Popen[bytes]


@dataclass
class Job:
    kind: str
    id: str = field(default_factory=new_id)
    created: str = field(default_factory=timestamp)
    state: str = "queued"
    progress: float = 0.0
    step: str = "Waiting"
    error: str | None = None
    result: Any = None
    future: Future[Any] = field(default_factory=Future)
    worker: Process | None = None

    @property
    def unfinished(self) -> bool:
        return self.state in ("queued", "running")

    def card(self, with_result: bool = True) -> Json:
        names = ("id", "kind", "created", "state", "progress", "step", "error")
        return {name: getattr(self, name) for name in names} | {
            "result": self.result if with_result else None
        }


class Jobs:
    def __init__(self, on_failure: Callable[[Job], None]) -> None:
        self._on_failure = on_failure
        self._jobs: dict[str, Job] = {}
        self._pool = ThreadPoolExecutor(WORKERS, thread_name_prefix="job")
        self._idle: tuple[Process, threading.Timer] | None = None  # saves importing SciPy again
        self._lock = threading.Lock()

    def all(self) -> list[Job]:
        return list(self._jobs.values())

    def get(self, id: str) -> Job:
        if (job := self._jobs.get(id)) is None:
            raise NotFound(f"There is no job {id[:40]!r}. GET /v1/jobs lists the recent ones.")
        return job

    def submit(self, kind: str, folder: Path, arguments: Json, finish: Callable[[Any], Any]) -> Job:
        """Run the function `kind` of tasks.py. `finish` takes what it wants from `folder`."""
        with self._lock:
            finished = [id for id, job in self._jobs.items() if not job.unfinished]
            if len(self._jobs) - len(finished) >= MAX_UNFINISHED:
                shutil.rmtree(folder, ignore_errors=True)
                raise Conflict(f"{MAX_UNFINISHED} jobs are unfinished. Wait, or cancel some.")
            for id in finished[:-MAX_REMEMBERED]:
                del self._jobs[id]
            job = Job(kind)
            self._jobs[job.id] = job
        job.future = self._pool.submit(self._run, job, folder, arguments, finish)
        return job

    def cancel(self, job: Job) -> None:
        with self._lock:
            if job.state == "queued" or job.worker:
                job.state = "cancelled"
            if job.worker:
                job.worker.kill()

    def close(self) -> None:
        for job in self.all():
            self.cancel(job)
        self._pool.shutdown()
        self._keep(None)

    def _run(self, job: Job, folder: Path, arguments: Json, finish: Callable[[Any], Any]) -> Any:
        try:
            job.result = finish(self._ask(job, arguments | {"folder": str(folder)}))
            job.state, job.progress, job.step = "done", 1.0, "Done"
            return job.result
        except Exception as error:
            if job.state == "cancelled":
                raise Conflict("The job was cancelled.") from None
            if not isinstance(error, UserError | OSError):
                log.exception("A %s job failed.", job.kind)
            job.error = str(error).replace(f"{folder}/", "")
            self._on_failure(job)
            job.state = "failed"
            raise UserError(job.error) from error
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def _ask(self, job: Job, arguments: Json) -> Any:
        with self._lock:
            if job.state == "cancelled":
                raise UserError
            job.state, job.step = "running", "Starting"
            worker = job.worker = self._take()
        assert worker.stdin and worker.stdout
        answer: Json = {}
        try:
            worker.stdin.write(json.dumps([job.kind, arguments]).encode() + b"\n")
            worker.stdin.flush()
            while (line := worker.stdout.readline()).endswith(b"\n"):
                if "progress" not in (answer := json.loads(line)):
                    break
                job.progress, job.step = answer["progress"], answer["step"]
        finally:
            with self._lock:
                job.worker, cancelled = None, job.state == "cancelled"
            if answer.get("reusable") and not cancelled:
                self._keep(worker)
            else:
                _dismiss(worker)
        if cancelled or "result" not in answer:
            died = "The worker process ended early, perhaps for lack of memory. Try less data."
            raise UserError(answer.get("error", died))
        return answer["result"]

    def _take(self) -> Process:
        idle, self._idle = self._idle, None
        if idle:
            idle[1].cancel()
            if idle[0].poll() is None:
                return idle[0]
            _dismiss(idle[0])
        return processes.spawn("decoder_server.control.jobs.worker", stdout=subprocess.PIPE)

    def _keep(self, worker: Process | None) -> None:
        timer = threading.Timer(IDLE_WORKER_S, self._keep, [None])
        timer.daemon = True
        with self._lock:
            old, self._idle = self._idle, (worker, timer) if worker else None
            if worker:
                timer.start()
        if old:
            old[1].cancel()
            _dismiss(old[0])


def _dismiss(worker: Process) -> None:
    processes.end(worker)
    if worker.stdout:
        worker.stdout.close()
