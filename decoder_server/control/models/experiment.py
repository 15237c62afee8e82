"""Built-in tasks, guided calibrations, and the subject's performance."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from decoder_server.control.models.common import Id, Request, example
from decoder_server.decoding.options import Method
from decoder_server.tasks.task import MAX_CELLS, Kind, Select, Task

Step = Literal["watch", "fit", "take-over", "refit", "steer", "tune", "check"]

_DIMS = "2 or 3; by default those of the active decoder or the bounds, or else 2."
_SEED = Field(default=0, ge=0, lt=2**31, description="Picks the targets.")


def _length(help: str) -> Any:
    return Field(default=None, ge=1e-3, le=1e6, description=help)


def _time(help: str) -> Any:
    return Field(default=None, ge=0, le=60, description=help)


class NewTask(Request):
    """Lengths are in the cursor's unit. A null takes the default of the kind."""

    model_config = example({"kind": "grid", "select": "dwell", "cells": 6, "trials": 40})
    kind: Kind
    select: Select = Field(default="dwell", description="Stay on a target, or click on it.")
    trials: int | None = Field(
        default=None, ge=1, le=100_000, description="Null: until it is stopped."
    )
    cells: int | None = Field(
        default=None,
        ge=2,
        le=MAX_CELLS**2,
        description="Grid: the cells along each side; 6.",
    )
    back: bool = Field(
        default=False, description="Center-out: reach back, instead of being recentered."
    )
    dims: int | None = Field(default=None, ge=2, le=3, description=_DIMS)
    extent: float | None = _length("From the center to each wall; 100, or 120 for center-out.")
    distance: float | None = _length("Center-out: from the center to a target; 80.")
    radius: float | None = _length("Of a target; 15, or 12 for center-out. Not for the grid.")
    hold_s: float | None = _time("Before a target shows; 0, or 0.5 for center-out.")
    delay_s: float | None = _time("The wait in sight of a target; 0, or 0.3 for center-out.")
    dwell_s: float | None = _time("How long a dwell takes to select; 0.5.")
    timeout_s: float | None = Field(
        default=None, ge=0.01, le=600, description="The longest reach; 8, or 5 for center-out."
    )
    rest_s: float | None = _time("After each trial; one bin, or 0.3 for center-out.")
    practice: bool = Field(
        default=False,
        description="Ask for clicks, but select by dwell: to collect for a fit.",
    )
    seed: int = _SEED
    record: bool = Field(default=False, description="Collect a block of the task's own.")


class TaskInfo(BaseModel):
    id: Id
    kind: Kind
    select: Select
    state: Literal["running", "paused"] = Field(description="Paused by a stop, or with no bins.")
    options: Task
    trials_done: int = Field(examples=[12])
    hits: int = Field(examples=[11])
    block: Id | None = Field(description="The block that `record` opened.")
    warning: str | None = Field(description="Why no trial can succeed as things stand.")


class NewCalibration(Request):
    model_config = example({"click": True})
    click: bool = Field(default=False, description="Also learn a click.")
    prior: Id | None = Field(default=None, description="An earlier decoder to start from.")
    method: Method | None = Field(default=None, description="By default the prior's, or else ole.")
    tune: bool = Field(
        default=True, description="End by fitting the speed and smoothing to the subject."
    )
    dims: int | None = Field(
        default=None, ge=2, le=3, description="By default the prior's, or else 2."
    )
    extent: float = Field(
        default=100.0, ge=1e-3, le=1e6, description="From the center to each wall."
    )
    seed: int = _SEED


class CalibrationInfo(BaseModel):
    id: Id
    created: str = Field(examples=["2026-03-02T09:30:00.000+00:00"])
    options: NewCalibration
    state: Literal["running", "done", "failed", "cancelled"] = "running"
    step: Step = Field(default="watch", description="The present one, or the last that was begun.")
    steps: list[Step] = Field(description="All, in order. A pair of them may be gone over again.")
    progress: float = Field(default=0.0, description="From 0 to 1.")
    message: str = Field(default="", description="What is going on, or how it ended.")
    cue: str | None = Field(default=None, description="What to tell the subject now.")
    error: str | None = Field(default=None, description="Why it failed, and what to try.")
    notes: list[str] = Field(
        default=[], description="Each round's score, and what was left changed."
    )
    subject_s: float = Field(
        default=0.0, description="The bins of its trials, without the waits for fits."
    )
    blocks: list[Id] = Field(default=[], description="All that it collected. They are kept.")
    decoders: list[Id] = Field(default=[], description="All that it fitted. They are kept.")
    decoder: Id | None = Field(
        default=None, description="Once done, the decoder that it left active."
    )


class Summary(BaseModel):
    trials: int = Field(examples=[20])
    success_rate: float | None = Field(examples=[0.95])
    time_to_target_s: float | None = Field(examples=[1.2])
    bit_rate: float | None = Field(description="In bit/s, on a grid.", examples=[3.1])


class Stretch(Summary):
    time: float = Field(description="When its last trial ended, in Unix time.")
    assisted: bool


class DecoderChange(BaseModel):
    time: float = Field(description="In Unix time.")
    decoder: Id | None


class Performance(BaseModel):
    """Of built-in tasks and a lab's own alike, since the server started."""

    recent: Summary = Field(description="The newest trials of the newest task, with no assist.")
    assisted: Summary = Field(description="The newest trials that had any assist.")
    series: list[Stretch] = Field(description="Runs of trials with one task and decoder.")
    decoder_changes: list[DecoderChange]
    total_trials: int
