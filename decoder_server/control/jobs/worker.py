"""A worker process: a piece of work in, and steps of progress and a reply out."""

import os
import pickle
import queue
import threading
import time
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from decoder_server.blocks.questions import Unanswered
from decoder_server.control.jobs.work import Desk, Reply, Step, Work
from decoder_server.control.models.common import Questions
from decoder_server.errors import UserError
from decoder_server.lifeline import take_stdin
from decoder_server.stream.scheduling import yield_to_engine

MAX_IDLE_BYTES = 400 * 2**20  # a worker that has grown past this is not kept
PROGRESS_S = 0.1


def main() -> None:
    yield_to_engine()
    pipe, answers = take_stdin(), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not reach the pipe
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    reported_at = 0.0

    def listen() -> None:
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                requests.put(pickle.load(pipe))
        os._exit(0)  # the control process has ended

    def say(answer: Step | Reply) -> None:
        try:
            pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
            answers.flush()
        except BrokenPipeError:
            os._exit(0)

    def progress(fraction: float, text: str) -> None:
        nonlocal reported_at
        if time.monotonic() > reported_at + PROGRESS_S:
            reported_at = time.monotonic()
            say(Step(min(max(float(fraction), 0.0), 1.0), text))

    threading.Thread(target=listen, daemon=True).start()
    while True:
        work: Work[Any]
        folder: Path
        work, folder = pickle.loads(requests.get())
        say(_do(work, Desk(folder, progress)))


def _do(work: Work[Any], desk: Desk) -> Reply:
    reply = Reply(damage=desk.damage)
    try:
        reply.result = work.run(desk)
        reply.reusable = psutil.Process().memory_info().rss < MAX_IDLE_BYTES
    except (UserError, OSError) as error:
        reply.error = " ".join([str(error), *desk.unsaid_damage([str(error)])])
        reply.asked = Questions(**error.as_json()) if isinstance(error, Unanswered) else None
        reply.reusable = True
    except MemoryError:
        reply.error = "There is not enough memory. Try less data, or fewer channels."
    except Exception as error:
        traceback.print_exc()
        reply.error = f"It failed in a way that it should not have ({error!r:.200})."
    return reply


if __name__ == "__main__":
    main()
