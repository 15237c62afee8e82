"""The control process's end of its workers.

Work and replies are pickled, as multiprocessing does it, on pipes that only the two processes hold.
No file is ever unpickled.
"""

import pickle
import subprocess
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from decoder_server.control import processes
from decoder_server.control.jobs.work import Reply, Step, Work

IDLE_S = 120.0


class Worker:
    def __init__(self) -> None:
        self.process = processes.spawn("decoder_server.control.jobs.worker", stdout=subprocess.PIPE)
        processes.demote(self.process)

    def ask(self, work: Work[Any], folder: Path, on_step: Callable[[Step], None]) -> Reply:
        requests, answers = self.process.stdin, self.process.stdout
        assert requests and answers
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            # Twice, so that the thread that listens need import nothing.
            pickle.dump(pickle.dumps((work, folder)), requests)
            requests.flush()
            while not isinstance(answer := pickle.load(answers), Reply):
                on_step(answer)
            return answer
        died = "The worker process ended early, perhaps for lack of memory. Try less data."
        return Reply(error=died)

    def dismiss(self) -> None:
        processes.end(self.process)
        if self.process.stdout:
            self.process.stdout.close()


class Workers:
    """One idle worker is kept for a while, which saves importing SciPy again."""

    def __init__(self) -> None:
        self._idle: tuple[Worker, threading.Timer] | None = None
        self._lock = threading.Lock()

    def take(self) -> Worker:
        idle = self._swap(None)
        if idle and idle.process.poll() is None:
            return idle
        if idle:
            idle.dismiss()
        return Worker()

    def keep(self, worker: Worker | None) -> None:
        """In the place of any that was kept before."""
        if old := self._swap(worker):
            old.dismiss()

    def _swap(self, worker: Worker | None) -> Worker | None:
        timer = threading.Timer(IDLE_S, self.keep, [None])
        timer.daemon = True
        with self._lock:
            old, self._idle = self._idle, (worker, timer) if worker else None
            if worker:
                timer.start()
        if old is None:
            return None
        old[1].cancel()
        return old[0]
