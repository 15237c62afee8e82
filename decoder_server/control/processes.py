"""Start a child process that ends when this one does: see lifeline.py."""

import os
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress

import psutil

from decoder_server.stream.scheduling import NICENESS

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def spawn(
    module: str, *args: str, stdout: int = subprocess.DEVNULL, inherit: Sequence[int] = ()
) -> "subprocess.Popen[bytes]":
    """With one BLAS thread, so that it takes one core at most."""
    # Ctrl-C is for the control process, which closes the open block before it ends the rest.
    windows_flags = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *args],  # -P: import nothing from the lab's folder
        stdin=subprocess.PIPE,
        stdout=stdout,
        pass_fds=inherit,
        env=os.environ | ONE_THREAD,
        process_group=0 if os.name == "posix" else None,
        creationflags=windows_flags,
    )


def demote(process: "subprocess.Popen[bytes]") -> None:
    """At once: a child can do it for itself only after its imports, which are its busiest time."""
    with suppress(OSError, psutil.Error):
        psutil.Process(process.pid).nice(getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", NICENESS))


def end(process: "subprocess.Popen[bytes]", grace_s: float = 0.0) -> None:
    try:
        if process.stdin:
            process.stdin.close()
        process.wait(grace_s)
    except (OSError, subprocess.TimeoutExpired):
        process.kill()
        process.wait()
