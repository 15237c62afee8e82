"""The live feed: the same frame by polling or over a WebSocket."""

import asyncio
from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response, WebSocket, WebSocketDisconnect
from pydantic_core import to_json

from decoder_server.control.models.stream import LiveFrame
from decoder_server.control.monitoring import trajectory
from decoder_server.control.routes.common import Served
from decoder_server.control.service import Service
from decoder_server.control.storage.folder import Json

router = APIRouter(tags=["Stream"])

MAX_VIEWERS = 100
FRAME_BINS = 1000  # a viewer that is further behind gets the newest
SEND_TIMEOUT_S = 10.0  # a viewer that does not read is dropped

Rates = Annotated[bool, Query(description="Include each channel's rate.")]


def frame(service: Service, after: int, rates: bool, read_only: bool) -> Json:
    monitor = service.monitor
    columns, total = monitor.trajectory.columns(after, FRAME_BINS)
    return {
        "status": service.status(),
        "trajectory": trajectory.as_json(columns),
        "next": total,
        "first": monitor.trajectory.first,
        "task": monitor.task,
        "movement": monitor.movement,
        "rates_hz": monitor.health.rates_hz() if rates and monitor.health else None,
        "read_only": read_only,
    }


@router.get("/v1/live", response_model=LiveFrame)
async def read_live(
    service: Served,
    request: Request,
    after: Annotated[int, Query(ge=0, lt=2**63, description="The last frame's `next`.")] = 0,
    rates: Rates = False,
) -> Any:
    """One frame. A WebSocket at this path sends one `rate_hz` times a second (0.1 to 60)."""
    return Response(
        to_json(frame(service, after, rates, request.state.read_only)),
        media_type="application/json",
    )


@router.websocket("/v1/live")
async def feed(
    service: Served,
    socket: WebSocket,
    rate_hz: Annotated[float, Query(ge=0.1, le=60)] = 10,
    rates: Rates = False,
) -> None:
    async def send() -> None:
        after, loop = 0, asyncio.get_running_loop()
        due = loop.time()
        while True:
            message = frame(service, after, rates, socket.state.read_only)
            after = message["next"]
            await asyncio.wait_for(socket.send_text(to_json(message).decode()), SEND_TIMEOUT_S)
            due = max(due + 1 / rate_hz, loop.time())
            await asyncio.sleep(due - loop.time())

    async def until_closed() -> None:
        while (await socket.receive())["type"] != "websocket.disconnect":
            pass

    viewers: set[WebSocket] = socket.app.state.viewers
    await socket.accept()
    if len(viewers) >= MAX_VIEWERS:
        return await socket.close(1013, f"There are {MAX_VIEWERS} viewers already.")
    viewers.add(socket)
    tasks = [asyncio.create_task(send()), asyncio.create_task(until_closed())]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        viewers.discard(socket)
        for task in tasks:
            task.cancel()
            gone = (WebSocketDisconnect, OSError, RuntimeError)
            with suppress(asyncio.CancelledError, *gone):
                await task
