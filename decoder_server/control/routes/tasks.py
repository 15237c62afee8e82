"""Built-in tasks, and how the subject is doing."""

from typing import Annotated

from fastapi import APIRouter, Query

from decoder_server.control.models.experiment import NewTask, Performance, TaskInfo
from decoder_server.control.routes.common import Served

router = APIRouter(prefix="/v1", tags=["Tasks"])


@router.post("/tasks", status_code=201)
def start_task(service: Served, body: NewTask) -> TaskInfo:
    """Run a built-in task. Its scenes go out on the `scene` topic, and /screen shows them."""
    return service.experiment.start_task(body)


@router.get("/tasks/current")
def read_task(service: Served) -> TaskInfo:
    """404 once it has ended."""
    service.engine.sync()
    return service.experiment.current_task()


@router.delete("/tasks/current", status_code=204)
def stop_task(service: Served) -> None:
    """A block of its own is whole when this answers."""
    service.experiment.stop_task()


@router.get("/performance")
def read_performance(
    service: Served,
    recent: Annotated[int, Query(ge=1, le=1000, description="How many trials are recent.")] = 20,
) -> Performance:
    """Success, time to target and bit rate: of recent trials, and across the day."""
    service.engine.sync()
    return service.performance.report(recent)
