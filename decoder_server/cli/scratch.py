"""A throwaway server, on free ports and a temporary data folder, for the demo and benchmarks.

It ends, and removes its folder, when its standard input closes. So it leaves nothing behind even
if its parent is killed.
"""

import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any, NamedTuple

from decoder_server.control import processes
from decoder_server.errors import UserError
from decoder_server.lifeline import when_parent_ends

_STOP_S = 30.0


class Addresses(NamedTuple):
    url: str
    listen: str
    publish: str


@contextmanager
def scratch_server(
    port: int = 0, on_mouse: Callable[..., None] | None = None, **engine: Any
) -> Iterator[Addresses]:
    """`engine` may set fields of EngineOptions. `on_mouse(position, down)` hears the screen."""
    # The client would offer a real server's keys to this one, which has none.
    os.environ.pop("DECODER_SERVER_KEYS", None)
    process = processes.spawn(__name__, str(port), json.dumps(engine), stdout=subprocess.PIPE)
    assert process.stdout
    relay = threading.Thread(target=_relay, args=[process.stdout, on_mouse], daemon=True)
    try:
        answer = json.loads(process.stdout.readline() or '"The server did not start."')
        if isinstance(answer, str):
            raise UserError(answer)
        relay.start()
        yield Addresses(*answer)
    finally:
        processes.end(process, _STOP_S)
        if relay.is_alive():
            relay.join()
        process.stdout.close()


def _relay(lines: IO[bytes], on_mouse: Callable[..., None] | None) -> None:
    for line in lines:  # read even if unwanted, or the pipe would fill and hold up the server
        if on_mouse:
            on_mouse(**json.loads(line))


def _serve(port: int, engine: dict[str, Any]) -> None:
    from decoder_server.cli.scratch_mouse import router
    from decoder_server.control.guard import Access
    from decoder_server.control.server import serve
    from decoder_server.stream.sockets import EngineOptions

    def announce(url: str, service: Any) -> None:
        bound = service.engine.options
        print(json.dumps([url, bound.listen, bound.publish]), flush=True)
        when_parent_ends(lambda: signal.raise_signal(signal.SIGTERM))

    # Never the default addresses: a robot that listens there must not follow a simulation.
    options = replace(EngineOptions("tcp://127.0.0.1:*", "tcp://127.0.0.1:*"), **engine)
    with TemporaryDirectory(prefix="decoder-demo-", ignore_cleanup_errors=True) as folder:
        try:
            serve(Path(folder), options, Access(), port, None, False, announce, routers=[router])
        except UserError as error:
            print(json.dumps(str(error)))


if __name__ == "__main__":
    _serve(int(sys.argv[1]), json.loads(sys.argv[2]))
