"""What the routes share."""

import asyncio
from collections.abc import Callable
from typing import Annotated, Any

from fastapi import Depends, Query
from fastapi.responses import JSONResponse
from starlette.concurrency import run_in_threadpool
from starlette.requests import HTTPConnection

from decoder_server.control.jobs.pool import Job
from decoder_server.control.models.common import JobInfo
from decoder_server.control.service import Service


async def _service(connection: HTTPConnection) -> Service:
    service: Service = connection.app.state.service
    return service


Served = Annotated[Service, Depends(_service)]
Wait = Annotated[bool, Query(description="If false, answer 202 at once with a job to follow.")]

LATER: dict[int | str, Any] = {202: {"model": JobInfo, "description": "With `wait=false`."}}


async def outcome(submit: Callable[[], Job], wait: bool = True) -> Any:
    """The job's result. Waiting takes no thread, so slow fits never hold up the stop switch."""
    job = await run_in_threadpool(submit)
    if not wait:
        return JSONResponse(job.card(), 202, {"Location": f"/v1/jobs/{job.id}"})
    return await asyncio.shield(asyncio.wrap_future(job.future))


def file_response(*media_types: str) -> dict[int | str, Any]:
    content = {name: {"schema": {"type": "string"}} for name in media_types}
    return {200: {"description": "The file.", "content": content}}
