"""A piece of work on its way through a worker."""

from concurrent.futures import Future
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from threading import Timer
from typing import Any, Generic

from decoder_server.control.jobs.work import Result, Step, Work
from decoder_server.control.jobs.workers import Worker
from decoder_server.control.models.common import JobInfo, JobState, Questions
from decoder_server.control.storage.folder import new_id, timestamp


class Lane(Enum):
    """Each has its own workers and queue, so that no number of reads can keep a fit waiting."""

    MAKING = ("fits and uploads", 3, 32)  # so that a mask need not wait for a network to train
    READING = ("reads", 2, 256)
    GUESTS = ("reads by the read-only token", 1, 256)
    CHECKING = ("checks", 1, 1)

    def __init__(self, noun: str, workers: int, max_unfinished: int) -> None:
        self.noun, self.workers, self.max_unfinished = noun, workers, max_unfinished


@dataclass(frozen=True)
class MadeFile:
    """What a job left to be downloaded. It is alone in its folder."""

    path: Path
    media_type: str
    headers: dict[str, str]
    expiry: Timer


@dataclass(eq=False)
class Job(Generic[Result]):
    work: Work[Any]
    lane: Lane
    id: str = field(default_factory=new_id)
    created: str = field(default_factory=timestamp)
    state: JobState = "queued"
    progress: float = 0.0
    step: str = "Waiting"
    error: str | None = None
    asked: Questions = field(default_factory=Questions)
    warnings: list[str] = field(default_factory=list)
    result: Result | None = None
    file: MadeFile | None = None
    future: Future[Result] = field(default_factory=Future)
    worker: Worker | None = None
    finishing: bool = False  # its result is being stored, so it is too late to cancel

    @property
    def unfinished(self) -> bool:
        return self.state in ("queued", "running")

    def advance(self, step: Step) -> None:
        self.progress, self.step = step.fraction, step.text

    def card(self, with_result: bool = True) -> JobInfo:
        return JobInfo(
            id=self.id,
            kind=self.work.kind,
            created=self.created,
            state=self.state,
            progress=self.progress,
            step=self.step,
            error=self.error,
            result=self.result if with_result else None,
            warnings=self.warnings,
            **dict(self.asked),
        )
