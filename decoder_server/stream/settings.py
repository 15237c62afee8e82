"""What can be changed while the engine runs. The control plane checks ranges from the metadata."""

# ruff: noqa: RUF009  (`_setting` returns a dataclass field)

from dataclasses import dataclass, field
from typing import Any, Literal


def _setting(default: Any, help: str, **limits: float) -> Any:
    return field(default=default, metadata={"help": help, **limits})


@dataclass(frozen=True)
class Settings:
    """The defaults change nothing: the output is the decoder's own."""

    gain: float = _setting(1.0, "Multiplies the velocity.", ge=0, le=100)
    smoothing_s: float = _setting(0.0, "Time constant of extra smoothing.", ge=0, le=10)
    dead_zone: float = _setting(0.0, "Speeds below this become zero.", ge=0, le=1e9)
    speed_limit: float | None = _setting(None, "The highest speed.", gt=0, le=1e9)
    bounds: list[list[float]] | None = _setting(None, "The workspace: [low, high] for each axis.")
    center: list[float] | None = _setting(None, "Where recentering goes; the origin if null.")
    recenter_on_trial: bool = _setting(False, "Recenter at the start of each trial.")
    stop: bool = _setting(False, "The stop switch: zero velocity, marked as not valid.")
    assist: float = _setting(0.0, "From 0 (none) to 1 (the cursor drives itself).", ge=0, le=1)
    assist_mode: Literal["blend", "damp"] = _setting(
        "blend", "Blend in a straight reach, or damp the sideways error."
    )
    assist_speed: float | None = _setting(
        None, "Speed of the straight reach; if null, it takes a second.", gt=0, le=1e9
    )
    assist_ramp_trials: int = _setting(
        0, "Assist falls to 0 over this many trials; 0 keeps it steady.", ge=0, le=100_000
    )
    baseline_tracking_s: float | None = _setting(
        None, "Time constant for following each channel's mean; null is off.", ge=1, le=86_400
    )
    bias_tracking_s: float | None = _setting(
        None, "Time constant for removing the mean velocity; null is off.", ge=1, le=86_400
    )
    click_threshold: float | None = _setting(
        None, "How sure a click must be; null is the decoder's own threshold.", gt=0, le=1
    )

    @property
    def dims(self) -> int | None:
        """The number of dimensions that these settings commit to, if any."""
        return len(self.bounds or self.center or ()) or None
