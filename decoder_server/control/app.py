"""The FastAPI application: routes, the one error shape, and the dashboard's files."""

import mimetypes
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fastapi import APIRouter, FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline
from starlette.middleware.cors import CORSMiddleware

from decoder_server import __version__
from decoder_server.control.errors import NeedsAnswers, Refusal
from decoder_server.control.guard import Access, Guard
from decoder_server.control.models.common import Error, explain
from decoder_server.control.routes import (
    active,
    analyses,
    blocks,
    calibrations,
    decoders,
    downloads,
    jobs,
    live,
    replays,
    scenes,
    settings,
    stream,
    tasks,
    uploads,
)
from decoder_server.control.service import Service
from decoder_server.control.turns import Queueing, Turns
from decoder_server.errors import UserError

DASHBOARD = Path(__file__).parent.parent / "web"

_ROUTES = (
    *(stream, settings, live, uploads, downloads, blocks, decoders, active),
    *(tasks, scenes, calibrations, replays, analyses, jobs),
)
_REFUSALS: dict[int | str, Any] = {
    "4XX": {"model": Error, "description": "Refused; `detail` says why."},
    "503": {"model": Error, "description": "The engine is not running."},
}


def create_app(
    service: Service | None, access: Access, routers: Sequence[APIRouter] = ()
) -> FastAPI:
    """With no service it can only describe itself, as for protos/openapi.json."""
    app: FastAPI = FastAPIOffline(
        title="decoder-server",
        version=__version__,
        summary="The control plane of a real-time motor-cortex decoder.",
        redoc_url=None,
        responses=_REFUSALS,
        generate_unique_id_function=lambda route: route.name,
        swagger_ui_parameters={"validatorUrl": None},  # it would call a host on the internet
    )
    app.state.service, app.state.access, app.state.viewers = service, access, set()
    app.state.turns = Turns()
    for router in (*(module.router for module in _ROUTES), *routers):
        app.include_router(router)
    schema = app.openapi

    def with_token() -> dict[str, Any]:
        document = schema()
        document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{}, {"token": []}]
        return document

    app.openapi = with_token  # type: ignore[method-assign]

    @app.get("/", include_in_schema=False)
    async def page() -> FileResponse:
        return FileResponse(DASHBOARD / "index.html")

    @app.get("/screen", include_in_schema=False)
    async def screen() -> FileResponse:
        return FileResponse(DASHBOARD / "screen.html")

    mimetypes.add_type("text/javascript", ".js")  # Windows's registry may say text/plain
    app.mount("/static", StaticFiles(directory=DASHBOARD))
    for kind in (UserError, RequestValidationError, OSError, Exception):
        app.add_exception_handler(kind, _refuse)
    app.add_middleware(Queueing, turns=app.state.turns)
    app.add_middleware(Guard, access=access)
    # Outermost, so that an allowed page can read a refusal, and its preflight needs no token.
    if access.origins:
        app.add_middleware(
            CORSMiddleware, allow_origins=access.origins, allow_methods=["*"], allow_headers=["*"]
        )
    return app


async def _refuse(request: Request, error: Exception) -> JSONResponse:
    if isinstance(error, RequestValidationError):
        status, detail = 422, explain(error.errors())
    elif isinstance(error, UserError):
        status, detail = error.status if isinstance(error, Refusal) else 422, str(error)
    elif isinstance(error, OSError):
        status, detail = 409, f"The data folder cannot be used: {error.strerror or error}."
    else:
        status, detail = 500, "The server failed in a way that it should not have. See its log."
    asked = error.asked.model_dump() if isinstance(error, NeedsAnswers) else {}
    return JSONResponse({"detail": detail.encode(errors="replace").decode(), **asked}, status)
