"""Blocks and decoders in, as files."""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Form, Request, UploadFile
from pydantic import ConfigDict, Field, create_model
from starlette.concurrency import run_in_threadpool

from decoder_client import wire
from decoder_server.blocks import ReadOptions
from decoder_server.control.errors import NeedsAnswers
from decoder_server.control.jobs.importing import BLOCK_FILE, Adopt, ImportBlock, ImportDecoder
from decoder_server.control.jobs.job import Job
from decoder_server.control.jobs.work import Work
from decoder_server.control.models.blocks import BlockInfo
from decoder_server.control.models.common import Name, Question, Questions, fields_of
from decoder_server.control.models.decoders import DecoderInfo
from decoder_server.control.routes.common import LATER, Served, Wait, outcome, pairs
from decoder_server.control.service import Service
from decoder_server.control.storage.folder import new_id
from decoder_server.control.storage.listings import empty_card
from decoder_server.decoding.decoder import Decoder, load_decoder
from decoder_server.decoding.runtime.onnx import OnnxModel
from decoder_server.errors import UserError

router = APIRouter(prefix="/v1", responses=LATER)

MAX_FILES = 100  # a Kilosort folder has some dozens
MAX_DECODER_BYTES = 2**30
UNPACKED_SHARE = 2  # an upload may unpack to this many times the largest upload
# Weights hardly compress, and a decoder is held in the control process and in the engine.
DECODER_PACKING, ANY_DECODER_BYTES = 20, 2**26
QUICK_DECODER_BYTES = 2**21
_WINDOWS_DEVICE = re.compile(
    r"(?i)(aux|con|nul|prn|com\d|lpt\d) *(\.|$)"
)  # aux.mat is no file there

Upload: Any = create_model(
    "Upload",
    __config__=ConfigDict(extra="forbid", allow_inf_nan=False),
    file=(
        list[UploadFile],
        Field(max_length=MAX_FILES, description="One file, or the parts of a block."),
    ),
    name=(Name, ""),
    map=(list[str], Field([], description="FIELD=SOURCE, as for 'convert --map'.")),
    **fields_of(ReadOptions, skip=["map"]),
)


@router.post("/blocks/upload", response_model=BlockInfo, status_code=201, tags=["Blocks"])
async def upload_block(
    service: Served,
    request: Request,
    form: Annotated[Upload, Form(media_type="multipart/form-data")],
    wait: Wait = True,
) -> Any:
    """Any file that `decoder-server convert` reads, with its options as form fields."""
    given = {key: value for key, value in form if key not in ("file", "name", "map")}
    if form.directions in map(_base_name, form.file):
        given["directions"] = _safe_name(form.directions)
    options = ReadOptions(**given, map=pairs(form.map))
    card = empty_card(new_id(), form.name or _base_name(form.file[0])[: wire.MAX_TEXT], "upload")

    def finish(card: BlockInfo, folder: Path) -> BlockInfo:
        return service.blocks.shelf.adopt(folder / BLOCK_FILE, card)

    def submit() -> Job[BlockInfo]:
        with _stored(service, form.file) as (folder, files):
            work = ImportBlock(files, options, _unpacked_limit(request), card)
            return service.jobs.submit(work, finish, folder=folder)

    return await outcome(submit, wait)


@router.post("/decoders/upload", response_model=DecoderInfo, status_code=201, tags=["Decoders"])
async def upload_decoder(
    service: Served,
    request: Request,
    file: UploadFile,
    bin_ms: Annotated[
        float | None, Form(ge=0.1, le=1e4, description="For an ONNX model: the width of its bins.")
    ] = None,
    name: Annotated[
        str, Form(max_length=wire.MAX_TEXT, description="By default, the file's.")
    ] = "",
    wait: Wait = True,
) -> Any:
    """A decoder's own file, which keeps its id, or an ONNX model. It is not activated."""
    if (size := file.size or 0) > MAX_DECODER_BYTES:
        raise UserError(f"A decoder file has at most {MAX_DECODER_BYTES // 2**20:,} MB.")
    plausible = max(DECODER_PACKING * size, ANY_DECODER_BYTES)
    max_bytes = min(_unpacked_limit(request), MAX_DECODER_BYTES, plausible)
    name = name or _base_name(file).rsplit(".", 1)[0][: wire.MAX_TEXT]

    def finish(decoder: Decoder, _: Path) -> DecoderInfo:
        return service.decoders.add(decoder, name)

    def submit() -> Job[DecoderInfo]:
        with _stored(service, [file]) as (folder, (path,)):
            return service.jobs.submit(
                _decoder_work(path, bin_ms, max_bytes), finish, folder=folder
            )

    if wait and size <= QUICK_DECODER_BYTES:
        async with request.app.state.turns.short_work:
            decoder = await run_in_threadpool(_quickly_read, file)
        if decoder:
            return await run_in_threadpool(service.decoders.add, decoder, name)
    return await outcome(submit, wait)


def _quickly_read(file: UploadFile) -> Decoder | None:
    """A small, sound decoder, which need not queue behind fits. A worker judges any other."""
    try:
        decoder = load_decoder(file.file.read(), QUICK_DECODER_BYTES)
    except UserError:
        return None
    finally:
        file.file.seek(0)
    return None if isinstance(decoder.model, OnnxModel) else decoder


def _decoder_work(path: Path, bin_ms: float | None, max_bytes: int) -> Work[Decoder]:
    with path.open("rb") as file:
        is_archive = file.read(2) == b"PK"
    if is_archive or (bin_ms is None and path.suffix.lower() != ".onnx"):
        return ImportDecoder(path, max_bytes)
    if bin_ms is not None:
        return Adopt(path, bin_ms / 1000)
    text = "How wide are the bins that the model was trained on, in ms?"
    question = Question(option="bin_ms", field="", text=text, kind="number", choices=[])
    raise NeedsAnswers(f"{text} Give that as bin_ms.", Questions(questions=[question]))


def _unpacked_limit(request: Request) -> int:
    return int(UNPACKED_SHARE * request.app.state.access.max_upload_mb * 2**20)


@contextmanager
def _stored(service: Service, files: list[UploadFile]) -> Iterator[tuple[Path, list[Path]]]:
    """A folder with the files in it, which is removed unless a job takes it."""
    folder = service.folder.scratch()
    try:
        yield folder, [_store(file, folder, i) for i, file in enumerate(files)]
    except (OSError, UserError):
        shutil.rmtree(folder, ignore_errors=True)
        raise


def _store(file: UploadFile, folder: Path, number: int) -> Path:
    """Side by side under the sender's names where those are harmless, since readers go by them."""
    name = _safe_name(_base_name(file))
    if (path := folder / name).exists():
        path = folder / str(number) / name
    path.parent.mkdir(exist_ok=True)
    with path.open("wb") as out:
        shutil.copyfileobj(file.file, out, 2**20)
    return path


def _safe_name(name: str) -> str:
    name = re.sub(r"[^\w. ()+-]", "_", name)[-60:].strip(". ") or "upload"
    name = f"_{name}" if _WINDOWS_DEVICE.match(name) else name
    return name if "." in name else f"{name}.npz"


def _base_name(file: UploadFile) -> str:
    return re.split(r"[/\\]", file.filename or "")[-1]
