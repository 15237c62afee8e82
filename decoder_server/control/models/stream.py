"""The status, the settings, trajectories and the live feed."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, create_model

from decoder_client import wire
from decoder_server.control.models.blocks import BlockInfo, ReplayInfo
from decoder_server.control.models.common import JobInfo, Point, Request, example, fields_of
from decoder_server.control.models.decoders import AdaptationInfo, RealignmentInfo
from decoder_server.control.models.experiment import CalibrationInfo, TaskInfo
from decoder_server.stream.settings import Settings

Vectors = list[list[float] | None]
Bounds = Annotated[list[Point], Field(min_length=1, max_length=wire.MAX_DIMS)]


class _Settings(Request):
    model_config = example({"gain": 1.5, "speed_limit": 200}, {"assist": 0.5}, {"stop": True})


SettingsModel: Any = create_model(
    "Settings",
    __base__=_Settings,
    **fields_of(Settings, bounds=Bounds | None, center=Point | None),
)


class BinCounts(BaseModel):
    received: int = Field(examples=[6000])
    decoded: int = Field(examples=[6000])
    missing: int
    rejected: int = Field(description="Dropped messages, of counts or of the task.")
    late: int = Field(description="Recorded, but too old to move the cursor.")
    bounded: int = Field(description="Those in which the decoder had to bound a channel.")


class Latency(BaseModel):
    """Inside the engine. Percentiles are of the last 500 bins, and the histogram of this run."""

    p50_s: float | None = Field(examples=[4e-5])
    p99_s: float | None = Field(examples=[9e-5])
    max_s: float | None
    sum_s: float
    buckets_s: list[float] = Field(description="Upper edges; `counts` has one more, for the rest.")
    counts: list[int]


class Flag(BaseModel):
    channel: int
    name: str = Field(examples=["ch17"])
    flag: Literal["silent", "wild"]
    rate_hz: float


class Drift(BaseModel):
    level: float = Field(description="How far the input is from the decoder's calibration.")
    alarm: float = Field(description="The level past which it warns.")
    warning: str | None


class EngineStatus(BaseModel):
    """The engine's own `status` message."""

    model_config = ConfigDict(extra="allow")
    state: Literal["waiting", "no_decoder", "decoding", "stalled", "stopped", "restarting"]
    decoder: str | None = Field(description="The active decoder's id.")
    bins: BinCounts
    latency: Latency
    last_error: str | None
    warnings: list[str] = Field(description="What is wrong now.")
    streaming: bool
    source: str | None = Field(description="The source's own name; a replay's begins 'replay'.")
    channels: int | None = Field(examples=[96])
    channels_missing: list[str] = Field(
        default=[], description="The decoder's, which the source lacks."
    )
    channels_new: list[str] = Field(
        default=[], description="The source's, which the decoder lacks."
    )
    bin_s: float | None = Field(examples=[0.02])
    dims: int | None = Field(examples=[2])
    rate_hz: float | None = Field(description="Bins a second, by the clock.", examples=[50.0])
    assist: float = Field(description="The level now, part way down any ramp.")
    run: str = Field(description="Changes when the engine restarts.")
    protocol: int = Field(examples=[wire.PROTOCOL])


class Status(EngineStatus):
    """What the engine is doing, what else is under way, and what is wrong."""

    flagged: list[Flag]
    drift: Drift | None = Field(description="Null until the active decoder has had enough bins.")
    crash: str | None = Field(description="Says so, if the run before this one ended uncleanly.")
    position: list[float] | None
    collecting: BlockInfo | None
    recording: BlockInfo | None = Field(description="The block of 'serve --record'.")
    replay: ReplayInfo | None
    task: TaskInfo | None = Field(description="The built-in task that runs.")
    calibration: CalibrationInfo | None = Field(description="The newest guided calibration.")
    adaptation: AdaptationInfo
    realignment: RealignmentInfo | None
    jobs: list[JobInfo] = Field(description="Those that are unfinished, brief reads aside.")
    revision: int = Field(description="Changes with the blocks, the decoders or the settings.")
    restarts: int
    engine_pid: int
    listen: str = Field(examples=[wire.DEFAULT_LISTEN])
    publish: str = Field(examples=[wire.DEFAULT_PUBLISH])
    version: str


class Health(BaseModel):
    ok: bool = Field(examples=[True])


class Window(BaseModel):
    """The bins that meet every condition given."""

    model_config = ConfigDict(allow_inf_nan=False)
    seconds: float | None = Field(
        default=None, gt=0, le=1e6, description="Only the newest so many."
    )
    start_s: float | None = Field(default=None, description="From this `time_s`.")
    end_s: float | None = Field(default=None, description="Up to this `time_s`.")
    trial: int | None = Field(default=None, ge=0, lt=2**53)
    format: Literal["json", "csv"] = "json"


class TrajectoryColumns(BaseModel):
    """Lists with an entry for each bin, null where it is not known."""

    time_s: list[float] = Field(description="Bin widths so far, with gaps.", examples=[[0.02]])
    seq: list[int] = Field(examples=[[0]])
    t: list[float | None] = Field(description="The source's own clock.")
    trial: list[int | None]
    assist: list[float | None]
    radius: list[float | None]
    phase: list[str | None]
    decoder: list[str | None]
    velocity: Vectors = Field(examples=[[[12.0, -3.5]]])
    position: Vectors = Field(examples=[[[0.24, -0.07]]])
    raw_velocity: Vectors
    measured_velocity: Vectors
    measured_position: Vectors
    target: Vectors
    moving: list[float | None] = Field(description="The gate's probability.")
    click: list[bool | None] = Field(description="True where a decoded click begins.")
    reason: list[str | None] = Field(description="Why the output was not valid.")


class Recenter(Request):
    model_config = example({"position": [0, 0]})
    position: Point | None = Field(default=None, description="By default, the settings' `center`.")


class Position(BaseModel):
    position: list[float] | None = Field(examples=[[0.0, 0.0]])


class LiveFrame(BaseModel):
    status: Status
    trajectory: TrajectoryColumns = Field(description="The bins since the last frame.")
    next: int = Field(description="Give this as `after` to get only newer bins.")
    first: int = Field(description="Changes when the trajectory is reset.")
    task: dict[str, Any] = Field(description="The task's keys at the newest bin.")
    scene: dict[str, Any] | None = Field(description="The newest, while a built-in task runs.")
    movement: str | None
    rates_hz: list[float] | None = Field(description="Each channel's smoothed rate, if asked for.")
    read_only: bool = Field(description="Whether this viewer's token may change nothing.")
