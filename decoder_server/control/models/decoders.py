"""Decoders, and the ways to make one."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, create_model

from decoder_client import wire
from decoder_server.control.models.common import (
    EXAMPLE_ID,
    BlockIds,
    Id,
    Name,
    Request,
    example,
    fields_of,
)
from decoder_server.decoding.info import ClickScores, GateScores, PriorReport, Response, TuningFacts
from decoder_server.decoding.options import FitOptions, Method, MethodInfo, OptionInfo

Channels = Annotated[
    list[Annotated[int, Field(ge=0, lt=wire.MAX_CHANNELS)]], Field(max_length=wire.MAX_CHANNELS)
]


class _Fit(Request):
    blocks: BlockIds
    name: Name = ""


class _FitOne(_Fit):
    model_config = example({"blocks": [EXAMPLE_ID], "method": "ole"})
    prior: Id | None = Field(
        default=None, description="Start from this decoder; by default, its method."
    )


class _FitSeveral(_Fit):
    model_config = example({"blocks": [EXAMPLE_ID], "methods": ["pv", "ole", "kalman"]})
    methods: list[Method] = Field(["pv", "ole", "kalman", "wiener"], min_length=1, max_length=16)


FitRequest: Any = create_model(
    "FitRequest", __base__=_FitOne, **fields_of(FitOptions, exclude=Channels)
)
CompareRequest: Any = create_model(
    "CompareRequest",
    __base__=_FitSeveral,
    **fields_of(FitOptions, skip=["method"], exclude=Channels),
)


class RefitRequest(_Fit):
    model_config = example({"blocks": [EXAMPLE_ID]})


class TuneRequest(_Fit):
    model_config = example({"blocks": [EXAMPLE_ID]})


def _model_of(record: type, name: str, **types: Any) -> Any:
    """Before Python 3.12, pydantic cannot take a TypedDict as it is."""
    required: Any = {key: (kind, ...) for key, kind in (record.__annotations__ | types).items()}
    return create_model(name, __doc__=record.__doc__, **required)


_Option: Any = _model_of(OptionInfo, "MethodOption")
MethodListing: Any = _model_of(MethodInfo, "Method", options=list[_Option])
# These are pickled between processes, so each is bound to its own name.
ResponseInfo: Any = _model_of(Response, "ResponseInfo")
GateInfo: Any = _model_of(GateScores, "GateInfo")
ClickInfo: Any = _model_of(ClickScores, "ClickInfo")
TuningInfo: Any = _model_of(TuningFacts, "TuningInfo")
PriorInfo: Any = _model_of(PriorReport, "PriorInfo")


class MaskRequest(Request):
    model_config = example({"channels": [3, 17]})
    channels: Channels = Field(min_length=1, description="Counted from 0.")
    name: Name = ""


class RealignRequest(Request):
    model_config = example({"block": EXAMPLE_ID})
    block: Id
    name: Name = ""


class ActiveChoice(Request):
    model_config = example({"id": EXAMPLE_ID})
    id: Id


class HeldOut(BaseModel):
    """Null for a decoder that was adapted with nothing held out."""

    model_config = ConfigDict(extra="allow")
    r2: float | None = Field(examples=[0.62])
    angle_error_deg: float | None = Field(examples=[24.0])
    better_than_chance: bool


class Exclusion(BaseModel):
    channel: int
    name: str = Field(examples=["ch17"])
    reason: str = Field(examples=["silent"])


class DecoderInfo(BaseModel):
    model_config = ConfigDict(extra="allow")
    id: Id
    name: str
    active: bool = False
    method: str = Field(examples=["ole"])
    origin: str = Field(description="What made it, such as calibration, refit, mask or tune.")
    parent: str | None
    blocks: list[str] = Field(description="The blocks that it was last fitted on.")
    created: str = Field(examples=["2026-03-02T09:35:00.000+00:00"])
    bin_s: float = Field(examples=[0.02])
    lead_s: float = Field(examples=[0.1])
    n_channels: int = Field(examples=[96])
    dims: int = Field(examples=[2])
    movements: dict[str, list[float]]
    intent: str | None
    options: dict[str, Any] = Field(description="What was asked for.")
    chosen: dict[str, Any] = Field(description="What was used, after cross-validation.")
    scores: HeldOut
    excluded: list[Exclusion]
    masked: list[int]
    warnings: list[str]
    response: ResponseInfo | None = None
    gate: GateInfo | None = None
    click: ClickInfo | None = None
    tuning: TuningInfo | None = None
    prior: PriorInfo | None = None
    cost_per_bin_s: float | None = Field(default=None, description="Measured by a comparison.")
    distrusted: list[int] | None = Field(
        default=None, description="Channels that realign found changed."
    )


class UnitTuning(BaseModel):
    channel: int
    name: str = Field(examples=["ch0"])
    baseline_hz: float = Field(examples=[18.0])
    depth_hz: float = Field(description="At the calibration's usual speed.", examples=[7.5])
    preferred_direction: list[float] = Field(examples=[[0.6, 0.8]])
    curve_hz: list[float] = Field(description="The mean rate for each of `directions`.")
    excluded: str | None = Field(description="Why the decoder does not use it.")


class Tuning(BaseModel):
    directions: list[list[float]] = Field(examples=[[[1.0, 0.0], [0.0, 1.0]]])
    units: list[UnitTuning]


class RealignmentRequest(Request):
    model_config = example({"seconds": 180})
    seconds: float = Field(
        default=180, ge=1, le=3600, description="How much of the stream to collect."
    )
    name: Name = ""


class RealignmentInfo(BaseModel):
    state: Literal["collecting", "fitting", "done", "failed", "cancelled"]
    parent: Id
    block: Id
    seconds: float = Field(examples=[180])
    collected_s: float = Field(examples=[42.5])
    decoder: str | None = Field(description="Once done, the realigned decoder, to be activated.")
    error: str | None


class AdaptationRequest(Request):
    model_config = example({"half_life_s": 120, "batch_s": 20})
    half_life_s: float = Field(
        default=120, gt=0, le=86_400, description="How fast old data is forgotten."
    )
    batch_s: float = Field(default=20, ge=1, le=600, description="Stream time between two steps.")


class AdaptationInfo(BaseModel):
    running: bool
    half_life_s: float | None = Field(examples=[120])
    batch_s: float | None = Field(examples=[20])
    fitting: bool
    steps: int
    error: str | None = Field(description="Why the last step failed.")
