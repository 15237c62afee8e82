"""Blocks, their scores, and replays."""

from typing import Annotated, Literal

from pydantic import BaseModel, Field

from decoder_server.control.models.common import (
    EXAMPLE_ID,
    Id,
    Name,
    Request,
    example,
)

Origin = Literal["live", "record", "upload", "task", "realignment"]
Damage = Annotated[str | None, Field(description="What is lost, if the block is damaged.")]
Speed = Annotated[float, Field(ge=0, le=1e6, description="Times real time; 0 does not wait.")]


class NewBlock(Request):
    model_config = example({"name": "Observation"})
    name: Name = ""


class TargetCount(BaseModel):
    target: list[float] | None = Field(examples=[[80.0, 0.0]])
    label: str | None
    trials: int = Field(examples=[5])


class BlockInfo(BaseModel):
    id: Id
    name: Name
    origin: Origin
    created: str = Field(examples=["2026-03-02T09:30:00.000+00:00"])
    collecting: bool
    interrupted: bool = Field(description="The collection was cut off; this is what was kept.")
    error: str | None = Field(description="Why the collection ended early.")
    notes: list[str] = Field(description="What the reader took for what, and what it ignored.")
    bins: int = Field(examples=[6000])
    channels: int | None = Field(examples=[96])
    bin_s: float | None = Field(examples=[0.02])
    dims: int | None = Field(examples=[2])
    trials: int = Field(examples=[40])
    targets: list[TargetCount]
    damage: Damage = None
    lost_bins: int = Field(default=0, description="Recorded, but lost to damage; not among `bins`.")
    stamp: str | None = Field(
        default=None, description="Its file's size and time when last checked."
    )


class _Measures(BaseModel):
    time_to_target_s: float | None = Field(examples=[1.1])
    path_efficiency: float | None = Field(description="1 is a straight line.", examples=[0.9])
    angle_error_deg: float | None = Field(examples=[24.0])
    throughput_bits_s: float | None = Field(description="Fitts throughput.", examples=[1.7])


class TrialScores(_Measures):
    trial: int
    target: list[float] = Field(examples=[[80.0, 0.0]])
    radius: float
    complete: bool = Field(description="False if the block's start or end cut it.")
    assisted: bool
    success: bool


class Scores(_Measures):
    """Means over the whole trials that had no assist."""

    trials: int = Field(examples=[24])
    assisted_trials: int
    success_rate: float | None = Field(examples=[0.96])
    bit_rate: float | None = Field(
        default=None, description="Of a grid task, in bit/s.", examples=[3.2]
    )
    per_trial: list[TrialScores]
    damage: Damage = None


class NewReplay(Request):
    model_config = example({"block": EXAMPLE_ID, "speed": 1.0, "loop": False})
    block: Id
    speed: Speed = 1.0
    loop: bool = False


class ReplayChange(Request):
    model_config = example({"paused": True}, {"bin": 500, "paused": False})
    paused: bool | None = None
    bin: int | None = Field(default=None, ge=0, description="Seek to this bin of the block.")
    speed: Speed | None = None
    loop: bool | None = None


class ReplayInfo(BaseModel):
    id: Id
    block: Id
    state: Literal["playing", "paused", "finished", "failed"]
    bin: int = Field(description="The next bin of the block to be sent.", examples=[120])
    bins: int = Field(examples=[6000])
    sent: int
    speed: float
    loop: bool
    error: str | None
    damage: Damage = None
