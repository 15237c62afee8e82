"""The live feed: the same frame by polling or over a WebSocket."""

import asyncio
import json
from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response, WebSocket, WebSocketDisconnect

from decoder_server.control.models.stream import LiveFrame, TrajectoryColumns
from decoder_server.control.monitoring import windows
from decoder_server.control.routes.common import Served
from decoder_server.control.service import Service

router = APIRouter(tags=["Stream"])

MAX_VIEWERS = 100
FRAME_BINS = 1000  # a viewer that is further behind gets the newest
SEND_TIMEOUT_S = 10.0  # a viewer that does not read is dropped

Rates = Annotated[bool, Query(description="Include each channel's rate.")]


def frame(service: Service, after: int, rates: bool, read_only: bool) -> LiveFrame:
    monitor = service.monitor
    columns, total = monitor.trajectory.columns(after, FRAME_BINS)
    health = monitor.health if rates else None
    return LiveFrame(
        status=service.status(),
        trajectory=TrajectoryColumns(**windows.as_lists(columns)),
        next=total,
        first=monitor.trajectory.first,
        task=monitor.task,
        scene=service.runner.scene,
        movement=monitor.movement,
        rates_hz=health.rates_hz() if health else None,
        read_only=read_only,
    )


@router.get("/v1/live", response_model=LiveFrame)
async def read_live(
    service: Served,
    request: Request,
    after: Annotated[int, Query(ge=0, lt=2**63, description="The last frame's `next`.")] = 0,
    rates: Rates = False,
) -> Any:
    """One frame. A WebSocket at this path sends one `rate_hz` times a second (0.1 to 60).

    A viewer with the full token may send `{"stop": true}` on it.
    """
    body = frame(service, after, rates, request.state.read_only).model_dump_json()
    return Response(body, media_type="application/json")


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
            await socket.app.state.turns.take()
            message = frame(service, after, rates, socket.state.read_only)
            after = message.next
            await asyncio.wait_for(socket.send_text(message.model_dump_json()), SEND_TIMEOUT_S)
            due = max(due + 1 / rate_hz, loop.time())
            await asyncio.sleep(due - loop.time())

    async def until_closed() -> None:
        while (message := await socket.receive())["type"] != "websocket.disconnect":
            if _asks_for_stop(message.get("text")) and not socket.state.read_only:
                service.settings.stop()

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


def _asks_for_stop(text: str | None) -> bool:
    """A browser has six connections for requests, which downloads can fill. This is another."""
    try:
        return json.loads(text or "")["stop"] is True
    except (ValueError, TypeError, LookupError, RecursionError):
        return False
