"""A second process that walks an HDF5 file before this one opens it.

A few damaged bytes in a file's structure can crash the HDF5 library, or make it loop for ever,
and Python can catch neither. The scout is kept for the next file, and ends with its parent.
"""

import atexit
import faulthandler
import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

_STEP_CPU_S = 2.0  # no sound object takes a tenth of this
_STEP_WALL_S = 30.0  # where processor time cannot be limited
_STEP_ROWS = 50_000
_MAX_ROWS = 20_000_000  # a shape can claim any number

_lock = threading.Lock()
_scouts: dict[int, subprocess.Popen[bytes]] = {}  # by process id, as a fork must not share one


def survives(path: Path) -> bool:
    """Whether the HDF5 library comes back from the file, be it with an error."""
    with _lock:
        scout = _scouts.get(os.getpid())
        if scout is None or scout.poll() is not None:
            _dismiss()
            scout = _scouts[os.getpid()] = subprocess.Popen(
                [sys.executable, "-P", __file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )
        assert scout.stdin and scout.stdout
        begun = done = b""
        try:
            with suppress(OSError):
                scout.stdin.write(json.dumps(str(path.resolve())).encode() + b"\n")
                scout.stdin.flush()
                begun, done = scout.stdout.read(1), scout.stdout.read(1)
        finally:
            if not done:
                _dismiss()
        return bool(done or not begun)  # a scout that cannot start says nothing about the file


@atexit.register
def _dismiss() -> None:
    if scout := _scouts.pop(os.getpid(), None):
        with suppress(OSError), scout:
            scout.kill()


def _allow_a_step() -> None:
    if sys.platform == "win32":
        faulthandler.dump_traceback_later(_STEP_WALL_S, exit=True)
    else:
        signal.setitimer(signal.ITIMER_PROF, _STEP_CPU_S)  # its signal ends the process


def _visit(h5py: Any, node: Any, seen: set[Any]) -> None:
    """Errors are for the reader to report, if it needs the object at all."""
    seen.add(node.id)
    for name in node.attrs:
        with suppress(Exception):
            node.attrs[name]
    if isinstance(node, h5py.Group):
        for name in node:
            _allow_a_step()
            with suppress(Exception):
                inside = not isinstance(node.get(name, getlink=True), h5py.ExternalLink)
                if inside and (child := node[name]).id not in seen:
                    _visit(h5py, child, seen)
    elif node.dtype.hasobject and not (node.is_virtual or node.external):
        if node.size <= _STEP_ROWS:
            node[()]
        elif node.ndim == 1:
            for start in range(0, min(len(node), _MAX_ROWS), _STEP_ROWS):
                _allow_a_step()
                node[start : start + _STEP_ROWS]


def _serve() -> None:
    import h5py

    for line in sys.stdin:
        os.write(1, b"?")
        _allow_a_step()
        with suppress(Exception), h5py.File(json.loads(line), "r", locking=False) as file:
            _visit(h5py, file, set())
        faulthandler.cancel_dump_traceback_later()
        os.write(1, b"!")


if __name__ == "__main__":
    _serve()
