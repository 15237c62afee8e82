"""How a child process follows its parent: through a pipe that closes however the parent ends.

The pipe comes as standard input, and must not stay there. On Windows, a read that waits on it
blocks every other use of that handle, and some libraries, such as SciPy's, look at standard input
while they load (numpy issue 24290).
"""

import os
import threading
from collections.abc import Callable
from typing import BinaryIO


def take_stdin() -> BinaryIO:
    """The parent's pipe, on a descriptor of its own. Standard input is empty from then on."""
    pipe = os.fdopen(os.dup(0), "rb")
    with open(os.devnull, "rb") as nothing:  # noqa: PTH123
        os.dup2(nothing.fileno(), 0)
    return pipe


def when_parent_ends(action: Callable[[], object]) -> None:
    """Call `action` in a thread of its own, once the parent closes the pipe or dies."""
    pipe = take_stdin()

    def watch() -> None:
        os.read(pipe.fileno(), 1)
        action()

    threading.Thread(target=watch, name="lifeline", daemon=True).start()
