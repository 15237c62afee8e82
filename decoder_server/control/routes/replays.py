"""Play stored blocks as the live stream."""

from pathlib import Path
from typing import Any

from fastapi import APIRouter, Request

from decoder_server.blocks import Block
from decoder_server.control.errors import Conflict
from decoder_server.control.jobs.job import Job, Lane
from decoder_server.control.jobs.reading import Load
from decoder_server.control.models.blocks import NewReplay, ReplayChange, ReplayInfo
from decoder_server.control.routes.common import LATER, Served, Wait, reading
from decoder_server.errors import UserError
from decoder_server.stream.offline import check_fit

router = APIRouter(prefix="/v1/replays", tags=["Replays"])


@router.get("")
def list_replays(service: Served) -> list[ReplayInfo]:
    return service.replays.cards()


@router.post("", response_model=ReplayInfo, status_code=201, responses=LATER)
async def start_replay(
    service: Served, request: Request, body: NewReplay, wait: Wait = True
) -> Any:
    """Refused while a live source is streaming, or another replay has not ended."""

    def play(block: Block, _: Path) -> ReplayInfo:
        if decoder := service.decoders.active:
            try:
                check_fit(block, decoder)
            except UserError as error:
                raise Conflict(str(error)) from None
        return service.replays.start(body, block)

    def submit(lane: Lane) -> Job[ReplayInfo]:
        path = service.blocks.path(body.block)
        service.replays.refuse_if_busy()
        return service.jobs.submit(Load(path), play, lane=lane)

    return await reading(request, submit, wait)


@router.get("/{id}")
def read_replay(service: Served, id: str) -> ReplayInfo:
    return service.replays.card(id)


@router.patch("/{id}")
def change_replay(service: Served, id: str, body: ReplayChange) -> ReplayInfo:
    """Pause, resume, seek, or change the speed or the looping."""
    return service.replays.change(id, body)


@router.delete("/{id}", status_code=204)
def delete_replay(service: Served, id: str) -> None:
    """Stop it, and forget it."""
    service.replays.delete(id)
