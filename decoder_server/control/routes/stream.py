"""Status, settings and the trajectory."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic_core import to_json  # many times faster than json, on lists of floats

from decoder_server.control.errors import Unavailable
from decoder_server.control.models.stream import (
    Health,
    Position,
    Recenter,
    SettingsModel,
    Status,
    TrajectoryColumns,
    Window,
)
from decoder_server.control.monitoring import trajectory
from decoder_server.control.monitoring.metrics import render_metrics
from decoder_server.control.routes.common import Served, file_response

router = APIRouter(tags=["Stream"])

Chosen = Annotated[Window, Query()]
OR_CSV: dict[int | str, Any] = {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}}


@router.get("/v1/status", response_model=Status)
def read_status(service: Served) -> Any:
    """What the engine is doing, and what is wrong."""
    service.engine.sync()
    return service.status()


@router.get("/healthz", response_model=Health)
async def read_health(service: Served) -> Any:
    """200 while the engine runs, and 503 while it does not. It needs no token."""
    if not service.engine.running:
        raise Unavailable("The engine is restarting.")
    return {"ok": True}


@router.get("/metrics", response_class=Response, responses=file_response("text/plain"))
def read_metrics(service: Served) -> Response:
    """The status in Prometheus's format."""
    service.engine.sync()
    return Response(render_metrics(service.status()), media_type=CONTENT_TYPE_LATEST)


@router.get("/v1/settings", response_model=SettingsModel)
async def read_settings(service: Served) -> Any:
    return service.decoders.settings


@router.patch("/v1/settings", response_model=SettingsModel)
def change_settings(service: Served, changes: SettingsModel) -> Any:
    """Change the keys given, all between the same two bins, or none if one is refused."""
    return service.decoders.change_settings(changes.model_dump(exclude_unset=True))


@router.get("/v1/trajectory", response_model=TrajectoryColumns, responses=OR_CSV)
def read_trajectory(service: Served, chosen: Chosen) -> Response:
    """Recent velocity and position, with the task's state: up to 30,000 bins."""
    service.engine.sync()
    recent = service.monitor.trajectory
    return windowed(recent.columns(most=recent.bins_within(chosen.seconds))[0], chosen)


@router.post("/v1/trajectory/reset", response_model=Position)
def reset_trajectory(service: Served, body: Recenter | None = None) -> Any:
    """Recenter the position, and forget the recent trajectory. An open block keeps it."""
    position = service.engine.call("recenter", position=body and body.position)
    service.monitor.trajectory.clear()
    return {"position": position}


def windowed(columns: trajectory.Columns, chosen: Window) -> Response:
    columns = trajectory.window(columns, **chosen.model_dump(exclude={"format"}))
    if chosen.format == "json":
        return Response(to_json(trajectory.as_json(columns)), media_type="application/json")
    headers = {"Content-Disposition": 'attachment; filename="trajectory.csv"'}
    return Response(trajectory.as_csv(columns), media_type="text/csv", headers=headers)
