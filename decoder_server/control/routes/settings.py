"""The settings. The stop switch is served on the event loop, ahead of all that is queued."""

import asyncio
import time
from dataclasses import asdict
from typing import Any

from fastapi import APIRouter, Request
from starlette.concurrency import run_in_threadpool

from decoder_server.control.models.stream import SettingsModel
from decoder_server.control.routes.common import Served
from decoder_server.control.service import Service

router = APIRouter(prefix="/v1/settings", tags=["Stream"])

POLL_S = 0.001
SAVING_S = 0.015  # a stop gives the disk this long, and then answers without it


@router.get("", response_model=SettingsModel)
async def read_settings(service: Served) -> Any:
    return asdict(service.settings.values)


@router.patch("", response_model=SettingsModel)
async def change_settings(service: Served, request: Request, changes: SettingsModel) -> Any:
    """Change the keys given, all between the same two bins, or none if one is refused.

    `stop: true` goes first and waits for nothing. No valid output is made after the answer.
    """
    settings, asked = service.settings, changes.model_dump(exclude_unset=True)
    stops_seen = settings.stops
    if asked.get("stop"):
        del asked["stop"]
        settings.with_changes(asked)  # a request that is refused changes nothing
        settings.stop()
        await _confirm_stop(service)
    if asked:
        async with request.app.state.turns.changing:
            await run_in_threadpool(settings.change, asked, stops_seen)
    return asdict(settings.values)


async def _confirm_stop(service: Service) -> None:
    deadline = time.monotonic() + SAVING_S
    # The engine is in mid-bin for microseconds. One that is frozen there thaws or is replaced.
    while service.engine.may_move or (not service.state.settled and time.monotonic() < deadline):
        await asyncio.sleep(POLL_S)
