"""The status and the trajectory."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.concurrency import run_in_threadpool

from decoder_server.control.errors import Unavailable
from decoder_server.control.models.stream import (
    Health,
    Position,
    Recenter,
    Status,
    TrajectoryColumns,
    Window,
)
from decoder_server.control.monitoring import windows
from decoder_server.control.monitoring.metrics import render_metrics
from decoder_server.control.routes.common import (
    Responses,
    Served,
    Synced,
    attachment,
    file_response,
)

router = APIRouter(tags=["Stream"])

OR_CSV: Responses = {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}}
SHORT_WINDOW_BINS = 1000


@router.get("/v1/status")
async def read_status(service: Synced) -> Status:
    """What the engine is doing, and what is wrong."""
    return service.status()


@router.get("/healthz")
async def read_health(service: Served) -> Health:
    """200 while the engine runs, and 503 while it does not. It needs no token."""
    if not service.engine.running:
        raise Unavailable("The engine is restarting.")
    return Health(ok=True)


@router.get("/metrics", response_class=Response, responses=file_response("text/plain"))
async def read_metrics(service: Synced) -> Response:
    """The status in Prometheus's format."""
    return Response(render_metrics(service.status()), media_type=CONTENT_TYPE_LATEST)


@router.get("/v1/trajectory", response_model=TrajectoryColumns, responses=OR_CSV)
async def read_trajectory(
    service: Synced, request: Request, chosen: Annotated[Window, Query()]
) -> Response:
    """Recent velocity and position, with the task's state: up to 30,000 bins."""
    recent, turns = service.monitor.trajectory, request.app.state.turns

    def render() -> bytes:
        return windows.render(recent.columns(most=recent.bins_within(chosen.seconds))[0], chosen)

    is_short = recent.bins_within(chosen.seconds) <= SHORT_WINDOW_BINS
    async with turns.short_work if is_short else turns.long_work:
        body = b"" if await request.is_disconnected() else await run_in_threadpool(render)
    media_type, headers = presentation(chosen)
    return Response(body, 200, headers, media_type)


@router.post("/v1/trajectory/reset")
def reset_trajectory(service: Served, body: Recenter | None = None) -> Position:
    """Recenter the position, and forget the recent trajectory. An open block keeps it."""
    position = service.engine.call("recenter", position=body and body.position)
    service.monitor.trajectory.clear()
    return Position(position=position)


def presentation(window: Window) -> tuple[str, dict[str, str]]:
    """The media type and the headers for a window's format."""
    if window.format == "csv":
        return "text/csv", attachment("trajectory.csv")
    return "application/json", {}
