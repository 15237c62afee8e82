"""The demo's way from a visitor's mouse to its subject. No real server has this route."""

from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, WebSocket, WebSocketDisconnect
from pydantic import BaseModel, Field, ValidationError

from decoder_server.control.models.common import Coordinate

router = APIRouter()


class _Move(BaseModel):
    position: Annotated[list[Coordinate], Field(min_length=2, max_length=2)] | None = None
    down: bool = False


@router.websocket("/demo/mouse")
async def relay_mouse(socket: WebSocket) -> None:
    """Each move becomes a line of standard output, which the demo reads."""
    await socket.accept()
    with suppress(WebSocketDisconnect, ValidationError, KeyError):
        while True:
            _relay(_Move.model_validate_json(await socket.receive_text()))
    _relay(_Move())


def _relay(move: _Move) -> None:
    with suppress(OSError):  # the demo has gone, and this server is about to
        print(move.model_dump_json(), flush=True)
