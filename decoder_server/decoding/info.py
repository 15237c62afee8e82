"""What a decoder says of itself: its `info`, which its file holds as JSON."""

from collections.abc import Iterable
from typing import Any, Literal, NotRequired, TypedDict, cast

Part = Literal["gate", "click", "tuning"]


class Scores(TypedDict):
    r2: float | None
    chance_r2: NotRequired[float]  # with counts shuffled between cut trials
    angle_error_deg: float | None
    better_than_chance: bool
    bins: int
    accuracy: NotRequired[float]  # of discrete movements


class Exclusion(TypedDict):
    channel: int
    name: str
    reason: str


class Response(TypedDict):
    half_rise_s: float  # from the change in the rates until the output is halfway to its peak
    gentle_gain: float  # the output over the second half of the push, as a share of the push


class GateScores(TypedDict):
    """All on held-out bins."""

    taught_by: str  # "speed" or "phases"
    r2: float | None
    r2_ungated: float | None
    rest_speed_ratio: float | None  # of the output at rest, with the gate and without
    gain: float


class ClickScores(TypedDict):
    """All on held-out bins."""

    clicks: int  # that were asked for
    hit_rate: float
    delay_s: float | None  # the median, from the cue to the click
    false_per_min: float
    threshold: float
    reaction_s: float  # from the cue to the change in the rates


class TuningFacts(TypedDict):
    """What was chosen, what is predicted of it, and the user and task that it rests on."""

    gain: float
    smoothing_s: float
    exponent: float
    ahead_s: float
    trial_s_before: float
    trial_s_after: float
    trial_s_observed: float
    delay_s: float
    predicts: bool
    distance: float
    radius: float
    dwell_s: float
    timeout_s: float


class PriorReport(TypedDict):
    id: str
    weight: float  # its share, from 0 to 1; today's blocks have the rest
    kept: list[Part]  # taken over from it, and not fitted today


class Info(TypedDict, total=False):
    """Each step that makes or changes a decoder adds its own keys."""

    origin: str
    intent: str | None
    options: dict[str, Any]  # as asked; the keys come from the table of methods
    chosen: dict[str, Any]  # as used
    scores: Scores
    response: Response | None
    excluded: list[Exclusion]
    masked: list[int]
    warnings: list[str]
    adapted: bool  # a fit on its blocks alone would not give it again
    gate: GateScores
    click: ClickScores
    tuning: TuningFacts
    prior: PriorReport
    cost_per_bin_s: float  # from a comparison, or from adoption
    preferred: str  # why a comparison put it first, if not for its R²
    distrusted: list[int]  # channels that realigning found changed
    agreement: float
    trust: str


def only(info: Info, keys: Iterable[str]) -> Info:
    wanted = set(keys)
    return cast(Info, {key: value for key, value in info.items() if key in wanted})
