"""The gain, smoothing and speed curve that suit a subject (Willett et al. 2019)."""

import math
from dataclasses import astuple, dataclass, replace

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.runtime.linear import LinearModel, Model

CURVE_TOP = 1.5  # in pivot speeds: the curve is straight beyond, so that it cannot blow up noise
HEADING_S = 0.08  # the time constant of the velocity by which the cursor runs ahead
_LONGEST_UNDONE_S, _MOST_LAGS = 2.0, 1000


@dataclass(frozen=True)
class Tuning:
    """The model's own smoothing is taken off, and then these are applied in their order."""

    undone_s: float  # the time constant of the model's own smoothing
    smoothing_s: float
    exponent: float  # a speed s becomes pivot·(s / pivot)^exponent
    pivot_speed: float
    gain: float
    ahead_s: float = 0.0  # the cursor runs this far ahead, and falls back as a click builds

    def __post_init__(self) -> None:
        numbers = all(isinstance(x, float) and 0 <= x < 1e30 for x in astuple(self))
        times = numbers and max(self.undone_s, self.smoothing_s, self.ahead_s) <= 100
        if not (times and 1 <= self.exponent <= 10 and self.pivot_speed > 0):
            raise ValueError("its tuning is out of range")

    def start(self, bin_s: float, dims: int) -> "TuningRunner":
        return TuningRunner(self, bin_s, dims)

    def suited_to(self, model: Model, bin_s: float) -> "Tuning":
        """For a model that was fitted again: a Kalman filter then smooths more, or less."""
        if not isinstance(model, LinearModel):
            return self
        return replace(self, undone_s=linear_smoothing_s(model, bin_s))


def linear_smoothing_s(model: LinearModel, bin_s: float) -> float:
    """The time constant of the model's memory, as if it were an exponential average."""
    if len(model.A) == model.dims:
        kept = min(float(np.trace(model.A)) / model.dims, 0.9999)
        return min(-bin_s / math.log(kept), _LONGEST_UNDONE_S) if kept > 0 else 0.0
    readouts = [model.C]
    for _ in range(min(round(2 * _LONGEST_UNDONE_S / bin_s), _MOST_LAGS)):
        readouts.append(readouts[-1] @ model.A)
    return memory_s(np.array(readouts) @ model.B, bin_s)


def memory_s(response: Array, bin_s: float) -> float:
    """The same from a response to an impulse or to white noise, by where its correlation halves."""
    power = (response**2).sum() or 1
    for lag in range(1, min(round(_LONGEST_UNDONE_S / bin_s), len(response) // 2)):
        if (left := (response[lag:] * response[:-lag]).sum() / power) < 0.5:
            return -lag * bin_s / math.log(left) if left > 0.1 else 0.0
    return _LONGEST_UNDONE_S


def kept_share(time_constant_s: float, bin_s: float) -> float:
    """What an exponential average keeps of its past at each bin."""
    return math.exp(-bin_s / time_constant_s) if time_constant_s else 0.0


class TuningRunner:
    """In lists, as numpy is slower for 2 or 3 numbers."""

    _before: list[float]  # the model's last velocity
    _smoothed: list[float]
    _heading: list[float]  # the velocity after gate and click, averaged

    def __init__(self, tuning: Tuning, bin_s: float, dims: int) -> None:
        self._tuning, self._bin_s, self._dims = tuning, bin_s, dims
        self._undone = kept_share(tuning.undone_s, bin_s)
        self._kept = kept_share(tuning.smoothing_s, bin_s)
        self._heading_kept = kept_share(HEADING_S, bin_s)
        self.reset()

    def step(self, velocity: list[float]) -> list[float]:
        tuning, undone, kept = self._tuning, self._undone, self._kept
        fresh = (1 - kept) / (1 - undone)
        self._smoothed = [
            kept * smoothed + fresh * (now - undone * before)
            for smoothed, now, before in zip(self._smoothed, velocity, self._before, strict=True)
        ]
        self._before = velocity
        relative = min(math.hypot(*self._smoothed) / tuning.pivot_speed, CURVE_TOP)
        factor = tuning.gain * relative ** (tuning.exponent - 1)
        return [factor * v for v in self._smoothed]

    def run_ahead(self, velocity: list[float], clicking: float) -> list[float]:
        """The velocity plus the change in the cursor's lead, for a belief in a click.

        A click lands a reaction time after the subject saw the cursor on the target. The lead
        shows it there sooner, and is given back by then, so a faster cursor still hits. It builds
        again only slowly, so that a belief that flickers does not shake the cursor.
        """
        kept, fresh = self._heading_kept * (1 - clicking), 1 - self._heading_kept
        bins, before = self._tuning.ahead_s / self._bin_s, self._heading
        self._heading = [kept * h + fresh * v for h, v in zip(before, velocity, strict=True)]
        steps = zip(velocity, self._heading, before, strict=True)
        return [v + bins * (now - was) for v, now, was in steps]

    def reset(self) -> None:
        self.state = np.zeros(3 * self._dims)

    @property
    def state(self) -> Array:
        return np.array(self._before + self._smoothed + self._heading)

    @state.setter
    def state(self, values: Array) -> None:
        parts = values.reshape(3, self._dims).tolist()
        self._before, self._smoothed, self._heading = parts
