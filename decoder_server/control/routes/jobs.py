"""Follow and cancel long work."""

from fastapi import APIRouter, Response

from decoder_server.control.models.common import JobInfo
from decoder_server.control.routes.common import Served, file_response, job_file

router = APIRouter(prefix="/v1/jobs", tags=["Jobs"])


@router.get("")
async def list_jobs(service: Served) -> list[JobInfo]:
    """The unfinished ones and the last that finished, oldest first."""
    return [job.card(with_result=False) for job in service.jobs.all()]


@router.get("/{id}")
async def read_job(service: Served, id: str) -> JobInfo:
    return service.jobs.get(id).card()


@router.get("/{id}/file", response_class=Response, responses=file_response("*/*"))
async def download_job_file(service: Served, id: str) -> Response:
    """The file that a job made, as its own route would have given it. It is kept 10 minutes."""
    return job_file(service.jobs.get(id))


@router.delete("/{id}")
async def cancel_job(service: Served, id: str) -> JobInfo:
    """A cancelled job leaves nothing behind. One that has finished stays as it is."""
    service.jobs.cancel(job := service.jobs.get(id))
    return job.card()
