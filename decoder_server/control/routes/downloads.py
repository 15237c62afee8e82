"""Blocks and decoders out, as files."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import FileResponse, StreamingResponse
from starlette.concurrency import run_in_threadpool

from decoder_server.blocks.journal import JOURNAL_SUFFIX
from decoder_server.control.jobs.job import Job, Lane
from decoder_server.control.jobs.reading import Export, FindDamage
from decoder_server.control.models.blocks import BlockInfo
from decoder_server.control.models.common import FileLink
from decoder_server.control.models.decoders import DecoderInfo
from decoder_server.control.routes.common import (
    LATER,
    Served,
    Wait,
    attachment,
    file_response,
    pairs,
    reading,
    with_damage,
)
from decoder_server.errors import UserError

router = APIRouter(prefix="/v1")

BINARY = "application/octet-stream"
FILE = file_response(BINARY)

Format = Literal["npz", "csv", "tsv", "mat", "nwb", "journal"]


@router.get("/blocks/{id}/file", response_class=Response, responses=FILE | LATER, tags=["Blocks"])
async def download_block(
    service: Served,
    request: Request,
    id: str,
    format: Annotated[Format, Query(description="`journal` is a live block's own file.")] = "npz",
    subject: Annotated[list[str] | None, Query(description="For NWB: KEY=VALUE.")] = None,
    wait: Wait = True,
) -> Any:
    """A damaged block's file says so in its name, and in the header Decoder-Server-Damage."""
    path, suffix = await run_in_threadpool(service.blocks.path, id), f".{format}"
    headers = attachment(_download_name(service.blocks.card(id), suffix))

    def export(lane: Lane) -> Job[FileLink]:
        work = Export(path, suffix, pairs(subject or []))
        return service.jobs.submit_file(work, lane, BINARY, headers)

    def link(lane: Lane) -> Job[FileLink]:
        own = FileLink(url=f"/v1/blocks/{id}/file?format={format}")
        return service.jobs.submit(FindDamage(path), lambda *_: own, lane=lane)

    if suffix != path.suffix:
        if suffix == JOURNAL_SUFFIX:
            raise UserError(f"Block {id} was uploaded, so it has no journal. Ask for npz.")
        return await reading(request, export, wait)
    if not wait:
        return await reading(request, link, wait)
    await run_in_threadpool(service.inspector.refresh, id)
    # An open journal grows while it is sent, so its length cannot be promised.
    return StreamingResponse(
        _pieces(path), 200, with_damage(headers, service.blocks.card(id).damage), BINARY
    )


@router.get("/decoders/{id}/file", response_class=Response, responses=FILE, tags=["Decoders"])
def download_decoder(service: Served, id: str) -> Response:
    name, path = _download_name(service.decoders.card(id), ".npz"), service.decoders.shelf.path(id)
    path.stat()  # a file that is gone is refused here, and does not break the answer
    return FileResponse(path, media_type=BINARY, filename=name)


def _download_name(card: BlockInfo | DecoderInfo, suffix: str) -> str:
    """Plain ASCII, so that a name that a user typed can do nothing in a header."""
    stem = re.sub(r"[^A-Za-z0-9]+", "-", card.name).strip("-")[:60]
    return f"{stem}-{card.id}{suffix}".lstrip("-")


def _pieces(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while piece := file.read(2**20):
            yield piece
