"""The feed behind /screen: each scene as soon as it comes."""

import asyncio
from contextlib import suppress

from fastapi import APIRouter, WebSocket, WebSocketDisconnect
from pydantic_core import to_json

from decoder_server.control.routes.common import Served
from decoder_server.control.service import Service

router = APIRouter()

MAX_SCREENS = 20
HEARTBEAT_S = 0.25  # so that a screen can tell a still scene from a lost server
SHORTEST_GAP_S = 0.004  # no display shows more, and a subject that runs in step sends far more
SEND_TIMEOUT_S = 10.0  # a screen that does not read is dropped


@router.websocket("/v1/scenes")
async def scenes(service: Served, socket: WebSocket) -> None:
    loop, fresh = asyncio.get_running_loop(), asyncio.Event()
    listeners = service.runner.listeners

    def wake() -> None:
        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(fresh.set)

    await socket.accept()
    if len(listeners) >= MAX_SCREENS:
        return await socket.close(1013, f"There are {MAX_SCREENS} screens already.")
    listeners.add(wake)
    closed = asyncio.create_task(_until_closed(socket))
    try:
        with suppress(WebSocketDisconnect, OSError, RuntimeError):
            while not closed.done():
                await socket.app.state.turns.take()
                fresh.clear()
                await asyncio.wait_for(socket.send_text(_frame(service)), SEND_TIMEOUT_S)
                await asyncio.sleep(SHORTEST_GAP_S)
                with suppress(TimeoutError):
                    await asyncio.wait_for(fresh.wait(), HEARTBEAT_S)
    finally:
        listeners.discard(wake)
        closed.cancel()


def _frame(service: Service) -> str:
    engine, calibration = service.engine, service.experiment.calibrating
    frame = {
        "scene": service.runner.scene if engine.running else None,
        "state": engine.status.state if engine.running else "restarting",
        "step": calibration and calibration.info.step,
        "cue": calibration and calibration.info.cue,
    }
    return to_json(frame).decode()


async def _until_closed(socket: WebSocket) -> None:
    while (await socket.receive())["type"] != "websocket.disconnect":
        pass
