"""What a command was told about voltage, and how that meets a saved extractor."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from decoder_server.errors import UserError
from decoder_server.rigs.voltage.options import Signal, VoltageOptions
from decoder_server.rigs.voltage.recipe import Recipe, load_recipe

LEARN_S, MIN_LEARN_S = 2.0, 0.1
_FREE = ("bin_ms", "power", "db", "blank")  # the options that no threshold depends on


@dataclass(frozen=True)
class Request:
    given: dict[str, Any] = field(default_factory=dict)  # those of VoltageOptions that were named
    path: Path | None = None  # the extractor file: read if it exists, and otherwise written
    learn_s: float = LEARN_S
    gain_uv: float | None = None  # in place of the source's own

    def __post_init__(self) -> None:
        if not MIN_LEARN_S <= self.learn_s <= 60:
            raise UserError(f"For voltage, --learn-s must be {MIN_LEARN_S} to 60.")
        if self.gain_uv is not None and not 0 < abs(self.gain_uv) < 1e9:
            raise UserError("--gain-uv is the microvolts in one unit of a sample, such as 0.195.")
        if {"threshold_rms", "threshold_uv"} <= set(self.given):
            raise UserError("Give --threshold-rms or --threshold-uv, not both.")
        if self.path and not self.path.parent.is_dir():
            raise UserError(f"There is no folder {self.path.parent}. Check --extractor.")

    def timed(self, bin_ms: float | None, learn_s: float | None) -> "Request":
        """With the two options that a bridge also has for sources that are not voltage."""
        given = self.given if bin_ms is None else self.given | {"bin_ms": bin_ms}
        return replace(self, given=given, learn_s=LEARN_S if learn_s is None else learn_s)

    def resolve(self) -> tuple[VoltageOptions, Recipe | None]:
        """The options in force, and the saved recipe if there is one."""
        if not (self.path and self.path.exists()):
            return VoltageOptions(**self.given), None
        saved = load_recipe(self.path)
        for name, value in self.given.items():
            if name not in _FREE and value != (stored := getattr(saved.options, name)):
                raise UserError(
                    f"{self.path} was learnt with --{name.replace('_', '-')} {stored}. Leave the "
                    f"option out, or name a new --extractor file to learn afresh."
                )
        options = replace(saved.options, **self.given)
        return options, replace(saved, options=options)

    def scaled(self, signal: Signal) -> Signal:
        if self.gain_uv is None:
            return signal
        return replace(signal, gain_uv=np.full(signal.n_channels, self.gain_uv))
