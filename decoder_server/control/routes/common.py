"""What the routes share: the service, and the ways to answer with a job."""

import asyncio
import time
from collections.abc import Callable
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import Depends, Query, Request, Response
from fastapi.responses import FileResponse
from starlette.background import BackgroundTask
from starlette.concurrency import run_in_threadpool
from starlette.requests import HTTPConnection

from decoder_server.control.errors import NotFound
from decoder_server.control.jobs.job import Job, Lane
from decoder_server.control.models.common import JobInfo
from decoder_server.control.service import Service
from decoder_server.errors import UserError

DAMAGE_HEADER = "Decoder-Server-Damage"


async def _service(connection: HTTPConnection) -> Service:
    service: Service = connection.app.state.service
    return service


async def _synced_service(connection: HTTPConnection) -> Service:
    asked_at, service = time.perf_counter_ns(), await _service(connection)
    async with connection.app.state.turns.syncing:
        await run_in_threadpool(service.engine.sync, asked_at)
    return service


Served = Annotated[Service, Depends(_service)]
Synced = Annotated[Service, Depends(_synced_service)]  # it has heard all that the engine handled
Wait = Annotated[bool, Query(description="If false, answer 202 at once with a job to follow.")]

Responses = dict[int | str, Any]
LATER: Responses = {202: {"model": JobInfo, "description": "With `wait=false`."}}


async def outcome(submit: Callable[[], Job[Any]], wait: bool) -> Any:
    """The result of a job that goes on if its caller leaves. Waiting takes no thread."""
    job = await run_in_threadpool(submit)
    return await _ending(job) if wait else accepted(job)


async def reading(request: Request, submit: Callable[[Lane], Job[Any]], wait: bool) -> Any:
    """The result, or the file, of a job that is cancelled if its caller leaves."""
    jobs = request.app.state.service.jobs
    job = await run_in_threadpool(submit, Lane.GUESTS if request.state.read_only else Lane.READING)
    if not wait:
        return accepted(job)
    leaving = asyncio.create_task(_departure(request))
    leaving.add_done_callback(lambda _: jobs.cancel(job))
    try:
        result = await _ending(job)
    finally:
        leaving.cancel()
        if job.file is None:
            jobs.forget(job)
    return job_file(job, BackgroundTask(jobs.forget, job)) if job.file else result


def accepted(job: Job[Any]) -> Response:
    headers = {"Location": f"/v1/jobs/{job.id}"}
    return Response(job.card().model_dump_json(), 202, headers, "application/json")


def job_file(job: Job[Any], then: BackgroundTask | None = None) -> Response:
    if (file := job.file) is None:
        raise NotFound(f"Job {job.id} has no file, or none any more. Ask for it again.")
    headers = with_damage(file.headers, " ".join(job.warnings))
    return FileResponse(file.path, 200, headers, file.media_type, then)


def with_damage(headers: dict[str, str], damage: str | None) -> dict[str, str]:
    """A file cannot be refused for damage, so its name and a header say it."""
    if not damage:
        return headers
    headers = headers | {DAMAGE_HEADER: quote(damage[:1000], safe=" ,:()'")}
    if disposition := headers.get("Content-Disposition"):
        stem, _, suffix = disposition.rpartition(".")
        headers["Content-Disposition"] = f"{stem}-damaged.{suffix}"
    return headers


def attachment(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}


def file_response(media_type: str) -> Responses:
    content = {media_type: {"schema": {"type": "string"}}}
    return {200: {"description": "The file.", "content": content}}


def pairs(texts: list[str]) -> dict[str, str]:
    if bad := [text for text in texts if "=" not in text]:
        raise UserError(f"Give a name and a value, such as counts=data.spikes; got {bad[0]!r:.80}.")
    return {name.strip(): value for name, _, value in (text.partition("=") for text in texts)}


async def _ending(job: Job[Any]) -> Any:
    return await asyncio.shield(asyncio.wrap_future(job.future))


async def _departure(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass
