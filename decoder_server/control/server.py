"""Run the control process: the HTTP port, the service, and a clean stop."""

import asyncio
import errno
import logging
import os
import signal
import socket
import sys
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from types import FrameType

import uvicorn
from anyio import to_thread
from fastapi import APIRouter

from decoder_server.control import garbage
from decoder_server.control.app import create_app
from decoder_server.control.guard import Access
from decoder_server.control.service import Service
from decoder_server.errors import UserError
from decoder_server.stream.sockets import EngineOptions

# A stop needs Python's lock some tens of times, and a busy thread keeps it this long each time.
SWITCH_INTERVAL_S = 0.0002
THREADS = 8  # for requests. Each vies for that lock, and a stop needs none of them
# Behind the engine, but ahead of the workers, since the stop switch is served here.
NICENESS = 3


def serve(
    data_dir: Path,
    options: EngineOptions,
    access: Access,
    port: int,
    decoder: Path | None,
    record: bool,
    on_ready: Callable[[str, Service], None],
    *,
    stop_after_crash: bool = False,
    routers: Sequence[APIRouter] = (),
) -> None:
    """Returns on Ctrl-C or SIGTERM, once the open block is closed and the engine has gone."""
    stopping = False

    def stop(number: int, frame: FrameType | None) -> None:
        nonlocal stopping
        stopping = True

    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        # nohup ignores SIGHUP, and means it.
        if hasattr(signal, name) and (
            name != "SIGHUP" or signal.getsignal(signal.SIGHUP) != signal.SIG_IGN
        ):
            signal.signal(getattr(signal, name), stop)

    with (
        _bind(access.host, port) as listener,
        closing(Service(data_dir, options, decoder, record, stop_after_crash)) as service,
    ):
        config = uvicorn.Config(
            create_app(service, access, routers),
            log_level="error",
            access_log=False,  # an address may hold a token
            server_header=False,
            proxy_headers=False,
            lifespan="off",
            ws_max_size=4096,
            ws_per_message_deflate=False,
            timeout_graceful_shutdown=3,
        )

        class Server(uvicorn.Server):
            async def startup(self, sockets: list[socket.socket] | None = None) -> None:
                to_thread.current_default_thread_limiter().total_tokens = THREADS
                await super().startup(sockets)

            async def on_tick(self, counter: int) -> bool:
                garbage.collect_if_due(len(self.server_state.tasks))
                return stopping or await super().on_tick(counter)

            async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
                # A request that waits for a fit gets an answer, instead of holding up the stop.
                service.adaptation.stop()
                service.jobs.cancel_all()
                await super().shutdown(sockets)

        server = Server(config)
        config.load()
        logging.getLogger("uvicorn.error").addFilter(_is_no_cancellation)
        garbage.take_over_collecting()
        sys.setswitchinterval(SWITCH_INTERVAL_S)
        on_ready(_url(access.host, listener.getsockname()[1]), service)
        if sys.platform == "linux":  # elsewhere the next engine would inherit it
            os.nice(max(NICENESS - os.nice(0), 0))
        asyncio.run(server.serve([listener]))


def _is_no_cancellation(record: logging.LogRecord) -> bool:
    """Requests that outlast a shutdown are counted in one line, and need no traceback each."""
    return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))


def _bind(host: str, port: int) -> socket.socket:
    host = "127.0.0.1" if host == "localhost" else host.strip("[]")
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=512)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise UserError(
                f"Port {port} is already in use. Stop the program that has it, or choose another "
                f"with --port."
            ) from None
        raise UserError(f"Cannot serve on --host {host} --port {port}: {error}.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    return listener


def _url(host: str, port: int) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host := host.strip("[]"), host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
