"""A worker process: a line of JSON in for each task, and lines of progress and a result out."""

import json
import os
import queue
import sys
import threading
import time
import traceback
from typing import Any

import psutil

from decoder_server.errors import UserError
from decoder_server.stream.scheduling import yield_to_engine

MAX_IDLE_BYTES = 400 * 2**20  # a worker that has grown past this is not kept
PROGRESS_S = 0.1


def main() -> None:
    yield_to_engine()
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever a library prints must not reach the pipe
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    reported_at = 0.0

    def listen() -> None:
        for line in sys.stdin.buffer:
            requests.put(line)
        os._exit(0)  # the control process has ended

    def say(**answer: Any) -> None:
        print(json.dumps(answer, allow_nan=False), file=answers, flush=True)

    def progress(fraction: float, step: str) -> None:
        nonlocal reported_at
        if time.monotonic() > reported_at + PROGRESS_S:
            reported_at = time.monotonic()
            say(progress=min(max(float(fraction), 0.0), 1.0), step=step)

    from decoder_server.control.jobs import work

    threading.Thread(target=listen, daemon=True).start()
    while True:
        kind, arguments = json.loads(requests.get())
        try:
            result = getattr(work, kind)(progress, **arguments)
            say(result=result, reusable=psutil.Process().memory_info().rss < MAX_IDLE_BYTES)
        except (UserError, OSError) as error:
            say(error=str(error), reusable=True)
        except MemoryError:
            say(error="There is not enough memory. Try less data, or fewer channels.")
        except Exception as error:
            traceback.print_exc()
            say(error=f"It failed in a way that it should not have ({error!r:.200}).")


if __name__ == "__main__":
    main()
