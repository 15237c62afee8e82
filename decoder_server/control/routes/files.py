"""Blocks and decoders in and out as files, and the analysis report."""

import re
import shutil
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Form, Query, Request, Response, UploadFile
from fastapi.responses import FileResponse, StreamingResponse
from starlette.background import BackgroundTask
from starlette.concurrency import run_in_threadpool

from decoder_client import wire
from decoder_server.blocks import ReadOptions
from decoder_server.blocks.journal import JOURNAL_SUFFIX
from decoder_server.control.jobs.pool import Job
from decoder_server.control.models.blocks import BlockInfo, Upload
from decoder_server.control.models.decoders import DecoderInfo
from decoder_server.control.routes.common import LATER, Served, Wait, file_response, outcome
from decoder_server.control.service import Service
from decoder_server.control.storage.folder import Json, new_id
from decoder_server.control.storage.listings import block_card
from decoder_server.decoding.decoder import load_decoder
from decoder_server.errors import UserError

router = APIRouter(prefix="/v1")

BINARY = "application/octet-stream"
MAX_DECODER_BYTES = 2**30
UNPACKED_SHARE = 2  # an upload may unpack to this many times the largest upload

Format = Literal["npz", "csv", "tsv", "mat", "nwb", "journal"]


@router.post(
    "/blocks/upload", response_model=BlockInfo, status_code=201, responses=LATER, tags=["Blocks"]
)
async def upload_block(
    service: Served,
    request: Request,
    form: Annotated[Upload, Form(media_type="multipart/form-data")],
    wait: Wait = True,
) -> Any:
    """Any file that `decoder-server convert` reads, with its options as form fields."""
    options: Json = {key: value for key, value in form if key not in ("file", "name")}
    options["map"] = _pairs(form.map)
    ReadOptions(**options)  # refuse a bad option before copying anything
    name = form.name or _base_name(form.file[0])[: wire.MAX_TEXT]

    def submit() -> Job:
        folder = service.folder.scratch()
        try:
            files = [_store(file, folder / str(i)) for i, file in enumerate(form.file)]
        except OSError:
            shutil.rmtree(folder, ignore_errors=True)
            raise

        def finish(facts: Json) -> Json:
            card = block_card(new_id(), name, "upload") | facts
            return service.blocks.shelf.adopt(folder / "block.npz", card)

        max_bytes = UNPACKED_SHARE * request.app.state.access.max_upload_mb * 2**20
        arguments = {"files": files, "options": options, "max_bytes": max_bytes}
        return service.jobs.submit("upload", folder, arguments, finish)

    return await outcome(submit, wait)


@router.get(
    "/blocks/{id}/file", response_class=Response, responses=file_response(BINARY), tags=["Blocks"]
)
async def download_block(
    service: Served,
    id: str,
    format: Annotated[Format, Query(description="`journal` is a live block's own file.")] = "npz",
    subject: Annotated[list[str] | None, Query(description="For NWB: KEY=VALUE.")] = None,
) -> Response:
    path, suffix = await run_in_threadpool(service.blocks.path, id), f".{format}"
    name = download_name(service.blocks.card(id), suffix)
    if suffix == path.suffix:
        # An open journal grows while it is sent, so its length cannot be promised.
        headers = {"Content-Disposition": f'attachment; filename="{name}"'}
        return StreamingResponse(_chunks(path), media_type=BINARY, headers=headers)
    if suffix == JOURNAL_SUFFIX:
        raise UserError(f"Block {id} was uploaded, so it has no journal. Ask for npz.")
    arguments = {"block": str(path), "suffix": suffix, "subject": _pairs(subject or [])}
    return await made_file(service, "export", arguments, media_type=BINARY, filename=name)


@router.post("/decoders/upload", response_model=DecoderInfo, status_code=201, tags=["Decoders"])
def upload_decoder(service: Served, file: UploadFile) -> Any:
    """A file from `decoder-server calibrate`. It keeps its id, and is not activated."""
    if (file.size or 0) > MAX_DECODER_BYTES:
        raise UserError(f"A decoder file has at most {MAX_DECODER_BYTES // 2**20:,} MB.")
    name = _base_name(file).rsplit(".", 1)[0][: wire.MAX_TEXT]
    return service.decoders.add(load_decoder(file.file.read()), name)


@router.get(
    "/decoders/{id}/file",
    response_class=Response,
    responses=file_response(BINARY),
    tags=["Decoders"],
)
def download_decoder(service: Served, id: str) -> Response:
    name = download_name(service.decoders.card(id), ".npz")
    return FileResponse(service.decoders.shelf.path(id), media_type=BINARY, filename=name)


async def made_file(service: Service, kind: str, arguments: Json, **response: Any) -> Response:
    """The file that a job writes. It is deleted once sent."""
    work, kept = service.folder.scratch(), service.folder.scratch()

    def finish(_: None) -> None:
        (work / "out").replace(kept / "out")

    try:
        await outcome(lambda: service.jobs.submit(kind, work, arguments, finish))
    except UserError:
        kept.rmdir()
        raise
    return FileResponse(kept / "out", background=BackgroundTask(shutil.rmtree, kept), **response)


def download_name(card: Json, suffix: str) -> str:
    """Plain ASCII, so that a name that a user typed can do nothing in a header."""
    stem = re.sub(r"[^A-Za-z0-9]+", "-", card["name"]).strip("-")[:60]
    return f"{stem}-{card['id']}{suffix}".lstrip("-")


def _chunks(path: Path) -> Any:
    with path.open("rb") as file:
        while chunk := file.read(2**20):
            yield chunk


def _pairs(texts: list[str]) -> dict[str, str]:
    if bad := [text for text in texts if "=" not in text]:
        raise UserError(f"Give a name and a value, such as counts=data.spikes; got {bad[0]!r:.80}.")
    return {name.strip(): value for name, _, value in (text.partition("=") for text in texts)}


def _base_name(file: UploadFile) -> str:
    return re.split(r"[/\\]", file.filename or "")[-1]


def _store(file: UploadFile, folder: Path) -> str:
    """Under the sender's own name where that is harmless, since messages quote it."""
    name = re.sub(r"[^\w. -]", "_", _base_name(file))[-60:].lstrip(". ") or "upload"
    folder.mkdir()
    with (path := folder / (name if "." in name else f"{name}.npz")).open("wb") as out:
        shutil.copyfileobj(file.file, out, 2**20)
    return str(path)
