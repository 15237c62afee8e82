"""Collect, list, score and delete blocks."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Response

from decoder_server.control.errors import Conflict
from decoder_server.control.models.blocks import BlockInfo, NewBlock, Scores
from decoder_server.control.models.stream import TrajectoryColumns
from decoder_server.control.monitoring.trajectory import block_columns
from decoder_server.control.routes.common import Served
from decoder_server.control.routes.stream import OR_CSV, Chosen, windowed
from decoder_server.control.scores import block_scores

router = APIRouter(prefix="/v1/blocks", tags=["Blocks"])


@router.get("", response_model=list[BlockInfo])
def list_blocks(service: Served) -> Any:
    """Oldest first."""
    service.engine.sync()
    return service.blocks.cards()


@router.post("", response_model=BlockInfo, status_code=201)
def start_block(service: Served, body: NewBlock | None = None) -> Any:
    """Start collecting the live stream. Every bin from the answer on is kept."""
    return service.blocks.start(body.name if body else "")


@router.post("/{id}/stop", response_model=BlockInfo)
def stop_block(service: Served, id: str) -> Any:
    """Stop collecting. The block is whole and on the disk when this answers."""
    return service.blocks.stop(id)


@router.get("/{id}", response_model=BlockInfo)
def read_block(service: Served, id: str) -> Any:
    service.engine.sync()
    return service.blocks.card(id)


@router.delete("/{id}", status_code=204)
def delete_block(service: Served, id: str) -> None:
    if (replay := service.replays.current()) and replay["block"] == id:
        raise Conflict(f"Block {id} is being replayed. Delete replay {replay['id']} first.")
    service.blocks.delete(id)


@router.get("/{id}/scores", response_model=Scores)
def read_scores(
    service: Served,
    id: str,
    radius: Annotated[
        float | None, Query(gt=0, le=1e12, description="Instead of the task's target radius.")
    ] = None,
) -> Any:
    """How well the cursor was steered. It works on an open block too."""
    return block_scores(service.blocks.read(id, with_counts=False), radius)


@router.get("/{id}/trajectory", response_model=TrajectoryColumns, responses=OR_CSV)
def read_block_trajectory(service: Served, id: str, chosen: Chosen) -> Response:
    """Like /v1/trajectory, with `time_s` and `seq` counted from the block's start."""
    return windowed(block_columns(service.blocks.read(id, with_counts=False)), chosen)
