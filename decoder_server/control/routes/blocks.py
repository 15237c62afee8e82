"""Collect, list, score and delete blocks."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request
from pydantic import Field

from decoder_server.control.errors import Conflict
from decoder_server.control.jobs.job import Job, Lane
from decoder_server.control.jobs.reading import Score, Trace
from decoder_server.control.models.blocks import BlockInfo, NewBlock, Scores
from decoder_server.control.models.common import FileLink
from decoder_server.control.models.stream import TrajectoryColumns, Window
from decoder_server.control.routes.common import LATER, Served, Synced, Wait, reading
from decoder_server.control.routes.stream import OR_CSV, presentation

router = APIRouter(prefix="/v1/blocks", tags=["Blocks"])


class BlockWindow(Window):
    wait: bool = Field(True, description="If false, answer 202 at once with a job to follow.")


@router.get("")
def list_blocks(service: Synced) -> list[BlockInfo]:
    """Oldest first."""
    service.inspector.refresh()
    return service.blocks.cards()


@router.post("", status_code=201)
def start_block(service: Served, body: NewBlock | None = None) -> BlockInfo:
    """Start collecting the live stream. Every bin from the answer on is kept."""
    return service.blocks.start(body.name if body else "")


@router.post("/{id}/stop")
def stop_block(service: Served, id: str) -> BlockInfo:
    """Stop collecting. The block is whole and on the disk when this answers."""
    service.blocks.stop(id)
    return read_block(service, id)


@router.get("/{id}")
def read_block(service: Served, id: str) -> BlockInfo:
    if service.blocks.card(id).collecting:
        service.engine.sync()
    else:
        service.inspector.refresh(id)
    return service.blocks.card(id)


@router.delete("/{id}", status_code=204)
def delete_block(service: Served, id: str) -> None:
    """Refused while it is collected or replayed, or a fit is waiting for it."""
    if (replay := service.replays.current()) and replay.block == id:
        raise Conflict(f"Block {id} is being replayed. Delete replay {replay.id} first.")
    with service.jobs.without(service.blocks.shelf.path(id), f"Block {id}"):
        service.blocks.delete(id)


@router.get("/{id}/scores", response_model=Scores, responses=LATER)
async def read_scores(
    service: Served,
    request: Request,
    id: str,
    radius: Annotated[
        float | None, Query(gt=0, le=1e12, description="Instead of the task's target radius.")
    ] = None,
    wait: Wait = True,
) -> Any:
    """How well the cursor was steered. It works on an open block too."""

    def submit(lane: Lane) -> Job[Scores]:
        work = Score(service.blocks.path(id), radius)
        return service.jobs.submit(work, lambda scores, _: scores, lane=lane)

    return await reading(request, submit, wait)


@router.get("/{id}/trajectory", response_model=TrajectoryColumns, responses=OR_CSV | LATER)
async def read_block_trajectory(
    service: Served, request: Request, id: str, chosen: Annotated[BlockWindow, Query()]
) -> Any:
    """Like /v1/trajectory, with `time_s` and `seq` counted from the block's start."""

    def submit(lane: Lane) -> Job[FileLink]:
        work = Trace(service.blocks.path(id), Window(**chosen.model_dump(exclude={"wait"})))
        return service.jobs.submit_file(work, lane, *presentation(chosen))

    return await reading(request, submit, chosen.wait)
