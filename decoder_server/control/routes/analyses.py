"""The papers' analyses of stored blocks, as numbers or as a report."""

from typing import Any

from fastapi import APIRouter, Request, Response

from decoder_server.analysis.options import AnalysisOptions
from decoder_server.control.jobs.job import Job, Lane
from decoder_server.control.jobs.reading import Analyze, Report
from decoder_server.control.models.analyses import Analysis, AnalysisRequest
from decoder_server.control.models.common import FileLink
from decoder_server.control.routes.common import LATER, Served, Wait, file_response, reading

router = APIRouter(prefix="/v1", tags=["Analysis"], responses=LATER)

HTML = file_response("text/html")
_NO_SCRIPTS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
}


@router.get("/blocks/{id}/analysis", response_model=Analysis)
async def analyze_block(service: Served, request: Request, id: str, wait: Wait = True) -> Any:
    """With the default options."""
    return await analyze(service, request, AnalysisRequest(blocks=[id[:64]]), wait)


@router.get("/blocks/{id}/report", response_class=Response, responses=HTML)
async def report_on_block(service: Served, request: Request, id: str, wait: Wait = True) -> Any:
    """With the default options. It needs the `plot` extra."""
    return await report(service, request, AnalysisRequest(blocks=[id[:64]]), wait)


@router.post("/analyses", response_model=Analysis)
async def analyze(
    service: Served, request: Request, body: AnalysisRequest, wait: Wait = True
) -> Any:
    """With options, or of several blocks."""

    def submit(lane: Lane) -> Job[dict[str, Any]]:
        work = Analyze([service.blocks.path(id) for id in body.blocks], _options(body))
        return service.jobs.submit(work, lambda result, _: result, lane=lane)

    return await reading(request, submit, wait)


@router.post("/reports", response_class=Response, responses=HTML)
async def report(
    service: Served, request: Request, body: AnalysisRequest, wait: Wait = True
) -> Any:
    """With options, or of several blocks. It needs the `plot` extra."""

    def submit(lane: Lane) -> Job[FileLink]:
        title = ", ".join(service.blocks.card(id).name or id for id in body.blocks)
        work = Report([service.blocks.path(id) for id in body.blocks], _options(body), title)
        return service.jobs.submit_file(work, lane, "text/html", _NO_SCRIPTS)

    return await reading(request, submit, wait)


def _options(body: Any) -> AnalysisOptions:
    return AnalysisOptions(**body.model_dump(exclude={"blocks"}))
