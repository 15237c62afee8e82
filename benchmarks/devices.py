"""What each of the engine's devices earns: the round trip with one left out, or put in.

python -m benchmarks.devices [--bins N] [--hogs N] [--realtime] [--only WORD]...

Each variant is a copy of the package with a few lines changed. `--hogs` adds that many processes
that never sleep, as on a machine that is also fitting or sorting spikes. `--realtime` puts every
contender and the client ahead of all other work, to time them on a machine that is not quiet.
"""

import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, NamedTuple
from unittest.mock import patch

import psutil
import typer

import decoder_server
from decoder_server.cli.output import progress
from decoder_server.cli.timing.contenders import floor, product, random_decoder
from decoder_server.cli.timing.turns import Contender, stolen_note, stolen_share, take_turns
from decoder_server.stream.scheduling import REALTIME_PRIORITY

CHANNELS = 256
PACKAGE = Path(decoder_server.__file__).parent


class Edit(NamedTuple):
    file: str  # in stream/
    old: str
    new: str


NO_REHEARSAL = Edit("rehearsal.py", "= _is_worthwhile(decoder)", "= False")
VARIANTS = {
    "server": [],
    "without rehearsal": [Edit("engine.py", "rehearsal.run(now)", "pass")],
    "without rehearsal or short sleeps": [NO_REHEARSAL],
    "rehearsing each 2 ms": [Edit("engine.py", "REHEARSAL_MS = 1", "REHEARSAL_MS = 2")],
    "without yielding": [Edit("session.py", "  give_way()", "  pass")],
    "without time slices": [Edit("scheduling.py", "ctypes.CDLL(None).syscall(", "(")],
    "--spin": [],
}


def edited(edits: list[Edit]) -> dict[str, str]:
    """The text of each file that changes."""
    texts: dict[str, str] = {}
    for file, old, new in edits:
        text = texts.get(file) or (PACKAGE / "stream" / file).read_text("utf-8")
        if text.count(old) != 1:
            raise LookupError(f"{file} must have {old!r} once.")
        texts[file] = text.replace(old, new)
    return texts


@contextmanager
def variant(name: str) -> Iterator[Contender]:
    with TemporaryDirectory() as folder, ExitStack() as stack:
        copy = shutil.copytree(PACKAGE, Path(folder, PACKAGE.name))
        for file, text in edited(VARIANTS[name]).items():
            (copy / "stream" / file).write_text(text, "utf-8")
        with patch.dict(os.environ, PYTHONPATH=folder):
            started = product(name, random_decoder(CHANNELS), spin=name.startswith("--spin"))
            contender, _ = stack.enter_context(started)
        yield contender


@contextmanager
def hog() -> Iterator[None]:
    code = f"import os\nwhile os.getppid() == {os.getpid()}: sum(range(10**5))"
    with subprocess.Popen([sys.executable, "-c", code]) as process:
        try:
            yield
        finally:
            process.kill()


def put_first(processes: list[psutil.Process]) -> None:
    """Linux only, and it needs `ulimit -r 10` or CAP_SYS_NICE."""
    for thread in (thread for process in processes for thread in process.threads()):
        with suppress(ProcessLookupError):
            os.sched_setscheduler(thread.id, os.SCHED_RR, os.sched_param(REALTIME_PRIORITY))


def table(contenders: list[Contender]) -> None:
    floor_s = contenders[0].percentiles_s()["p50_s"]
    print("| Engine | p50 | p99 | × floor | Of a core |\n| --- | --- | --- | --- | --- |")
    for contender in contenders:
        p50_s, p99_s, _ = contender.percentiles_s().values()
        cells = [contender.name, f"{p50_s * 1e6:,.0f} µs", f"{p99_s * 1e6:,.0f} µs"]
        print(f"| {' | '.join(cells)} | {p50_s / floor_s:.2f} | {contender.cpu_share:.1%} |")
    note = stolen_note(stolen_share(contenders))
    print(f"\n{len(contenders[-1].times_s):,} bins each. {note}", flush=True)


def main(
    bins: int = 1000,
    hogs: int = 0,
    realtime: bool = False,
    only: Annotated[list[str] | None, typer.Option()] = None,
) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # paused servers must be woken
    names = [name for name in VARIANTS if not only or any(word in name for word in only)]
    if realtime and "--spin" in names:
        names.remove("--spin")  # it would starve the rest
    with ExitStack() as stack, progress() as report:
        contenders = [stack.enter_context(floor(CHANNELS))]
        contenders += [stack.enter_context(variant(name)) for name in names]
        for _ in range(hogs):
            stack.enter_context(hog())
        if realtime:
            put_first([psutil.Process(), *(p for c in contenders for p in c.processes)])
        with suppress(KeyboardInterrupt):  # the turns so far are still worth a table
            take_turns(contenders, bins, report)
        table(contenders)


if __name__ == "__main__":
    typer.run(main)
