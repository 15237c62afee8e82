"""The papers' analyses of stored blocks, as numbers or as a report."""

from typing import Any

from fastapi import APIRouter, Response
from starlette.concurrency import run_in_threadpool

from decoder_server.analysis.options import AnalysisOptions
from decoder_server.control.jobs.pool import Job
from decoder_server.control.models.blocks import Analysis, AnalysisRequest
from decoder_server.control.routes.common import LATER, Served, Wait, file_response, outcome
from decoder_server.control.routes.files import made_file
from decoder_server.control.service import Service
from decoder_server.control.storage.folder import Json

router = APIRouter(prefix="/v1", tags=["Analysis"])

HTML = file_response("text/html")
_NO_SCRIPTS = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


@router.get("/blocks/{id}/analysis", response_model=Analysis, responses=LATER)
async def analyze_block(service: Served, id: str, wait: Wait = True) -> Any:
    """With the default options."""
    return await analyze(service, AnalysisRequest(blocks=[id[:64]]), wait)


@router.get("/blocks/{id}/report", response_class=Response, responses=HTML)
async def report_on_block(service: Served, id: str) -> Response:
    """With the default options. It needs the `plot` extra."""
    return await report(service, AnalysisRequest(blocks=[id[:64]]))


@router.post("/analyses", response_model=Analysis, responses=LATER)
async def analyze(service: Served, body: AnalysisRequest, wait: Wait = True) -> Any:
    """With options, or of several blocks."""

    def submit() -> Job:
        arguments = _arguments(service, body)
        return service.jobs.submit("analysis", service.folder.scratch(), arguments, lambda r: r)

    return await outcome(submit, wait)


@router.post("/reports", response_class=Response, responses=HTML)
async def report(service: Served, body: AnalysisRequest) -> Response:
    """With options, or of several blocks. It needs the `plot` extra."""
    arguments = await run_in_threadpool(_arguments, service, body)
    arguments["title"] = ", ".join(service.blocks.card(id)["name"] or id for id in body.blocks)
    headers = {"Content-Security-Policy": _NO_SCRIPTS}
    return await made_file(service, "report", arguments, media_type="text/html", headers=headers)


def _arguments(service: Service, body: Any) -> Json:
    options = body.model_dump(exclude={"blocks"})
    AnalysisOptions(**options)  # refuse a bad option before starting a worker
    return {"blocks": [str(service.blocks.path(id)) for id in body.blocks], "options": options}
