"""The one pure step, from a bin to an output. It has no I/O and no clock."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any, TypedDict

import numpy as np

from decoder_client.wire import VECTOR_KEYS, Bin, WireError
from decoder_server.blocks.block import MAX_BRIDGED_BINS, Array
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.runtime.chain import Chain
from decoder_server.errors import UserError
from decoder_server.stream import shaping
from decoder_server.stream.settings import Settings
from decoder_server.stream.shaping import Vector

Task = dict[str, Any]  # those of the task's keys that are set, as they stand for one bin

BIN_TOLERANCE = 1e-3  # a width worked out from timestamps is never exact
ASSISTED_REACH_S = 1.0


class Output(TypedDict, total=False):
    """A `decoded` message. protos/README.md explains each key."""

    seq: int
    t: float | None
    run: str
    decoder: str | None
    valid: bool
    reason: str
    assist: float
    raw_velocity: Vector
    velocity: Vector
    position: Vector
    movement: str | None
    moving: float | None
    click: bool


@dataclass(slots=True)
class State:
    """All that a pipeline remembers besides its decoder's memory and the channels' drift."""

    seq: int | None = None
    position: Vector | None = None
    smoothed: Vector | None = None
    bias: Vector | None = None
    trial: int | None = None
    ramp_trials: int = 0  # trials begun since assist was last set
    reach: list[Any] | None = None  # the target being assisted, and how far away it began


class Pipeline:
    def __init__(self, decoder: Decoder | None = None, settings: Settings | None = None) -> None:
        self.state = State()
        self.decoder: Decoder | None = None
        self.settings = Settings()
        self.missing = 0
        self.bounded = 0  # bins in which the decoder's guard had to bound a channel
        self._chain: Chain  # set with the decoder
        self._drift: Array | None = None  # N, each feature's recent mean less its calibrated one
        self.set_decoder(decoder)
        self.set_settings(settings or Settings())

    def set_decoder(self, decoder: Decoder | None) -> None:
        """Swap between two bins. The position stays."""
        old, self.decoder = self.decoder, decoder
        if decoder is None:
            return
        chain = decoder.start()
        kin = old is not None and (
            old.id in (decoder.parent, decoder.id) or old.parent == decoder.id
        )
        # A refit takes over its parent's filter, so that a reach does not stumble.
        if kin:
            chain.resume(self._chain.states())
        if not (old and kin and np.array_equal(old.mean, decoder.mean)):
            self._drift = self.state.bias = None
        self._chain = chain
        self._channels, self._knows_mean = decoder.n_channels, decoder.knows_mean
        self._resize(decoder.dims)

    def set_settings(self, settings: Settings, restart_ramp: bool = False) -> None:
        self.settings = settings
        self._shaped = replace(settings, click_threshold=None) != Settings()
        if restart_ramp:
            self.state.ramp_trials = 0
        if settings.baseline_tracking_s is None:
            self._drift = None
        if settings.bias_tracking_s is None:
            self.state.bias = None
        if not settings.smoothing_s:
            self.state.smoothed = None

    def recenter(self, position: Vector | None = None) -> None:
        position = position or self.settings.center or [0.0] * len(self.state.position or ())
        if position:
            self._resize(len(position))
            self.state.position = list(position)

    def restart(self) -> None:
        """Reset the filter, and take whatever `seq` comes next."""
        self.state.seq = self.state.smoothed = None
        if self.decoder:
            self._chain.reset()

    @property
    def assist(self) -> float:
        """The level now, part way down the ramp."""
        assist, trials = self.settings.assist, self.settings.assist_ramp_trials
        done = max(self.state.ramp_trials - 1, 0)
        return assist * max(1 - done / trials, 0.0) if trials else assist

    def check(self, bin: Bin) -> None:
        """Raise WireError for a bin that `step` would refuse."""
        decoder = self.decoder
        if decoder and (len(bin.counts) != self._channels or bin.bin_s != decoder.bin_s):
            check_layout(bin, self._channels, decoder.bin_s, "the decoder")
        if bin.seq == self.state.seq:
            raise WireError(f"seq {bin.seq} is repeated")

    def step(self, bin: Bin, task: Task, late: bool = False) -> Output | None:
        """The output for a bin, or None if neither a decoder nor assist can give one.

        A `late` bin keeps the filters up to date, but moves nothing.
        """
        self.check(bin)
        state, decoder, seq = self.state, self.decoder, bin.seq
        if state.seq is not None and seq != state.seq + 1:
            self.missing = min(self.missing + max(seq - state.seq - 1, 0), 2**53)
            if not 0 < seq - state.seq <= MAX_BRIDGED_BINS + 1:
                self.restart()
        state.seq = seq
        if task or state.trial is not None:
            self._follow(task)
        position = state.position
        if position is None or not (decoder or self.settings.assist):
            return None

        bin_s = decoder.bin_s if decoder else bin.bin_s
        velocity = raw = self._decode(decoder, bin.counts) if decoder else [0.0] * len(position)
        output: Output = {
            "seq": seq,
            "t": bin.t,
            "decoder": decoder.id if decoder else None,
            "valid": True,
            "assist": 0.0,
            "raw_velocity": raw,
        }
        if self._shaped:
            state.position, velocity = self._shape(position, raw, task, bin_s, output)
        else:
            state.position = [p + v * bin_s for p, v in zip(position, raw, strict=True)]
        if late or self.settings.stop:
            output |= {"valid": False, "reason": "stopped" if self.settings.stop else "late"}
            state.position, velocity = position, [0.0] * len(position)
        output["velocity"], output["position"] = velocity, state.position
        if decoder:
            if decoder.movements:
                output["movement"] = shaping.nearest_movement(raw, decoder.movements)
            if decoder.gate:
                output["moving"] = self._chain.moving
            if decoder.click:
                output["click"] = bool(self._chain.clicked and output["valid"])
        return output

    def snapshot(self) -> dict[str, Any]:
        """Plain values from which `restore` carries on, given the same decoder and settings."""
        parts = self._chain.states() if self.decoder else {}
        values = asdict(self.state) | {
            "runner": parts.pop("model", None),
            "drift": None if self._drift is None else self._drift.tolist(),
        }
        return values | {"parts": parts} if parts else values

    def restore(self, snapshot: dict[str, Any]) -> None:
        values = dict(snapshot)
        runner, drift = values.pop("runner", None), values.pop("drift", None)
        parts = values.pop("parts", {})
        self.state = State(**values)
        self._drift = None if drift is None else np.array(drift)
        if runner is not None:
            self._chain.resume({"model": runner} | parts)
        if self.decoder:
            self._resize(self.decoder.dims)

    def _resize(self, dims: int) -> None:
        state = self.state
        if state.position is None or len(state.position) != dims:
            state.position, state.smoothed, state.bias = [0.0] * dims, None, None

    def _follow(self, task: Task) -> None:
        state = self.state
        if self.decoder is None and (key := next((k for k in VECTOR_KEYS if k in task), None)):
            self._resize(len(task[key]))
        if (trial := task.get("trial")) != state.trial:
            state.trial, state.reach = trial, None
            if trial is not None and trial >= 0:
                state.ramp_trials += 1
                if self.settings.recenter_on_trial:
                    self.recenter()
        if "recenter" in task:
            state.reach = None
            self.recenter(task["recenter"])

    def _decode(self, decoder: Decoder, counts: Array) -> Vector:
        features = decoder.features(counts) if decoder.sqrt else counts
        if (time_constant_s := self.settings.baseline_tracking_s) and self._knows_mean:
            features = self._without_drift(decoder, features, time_constant_s)
        if decoder.guard:
            features, bounded = decoder.guard.apply(features)
            self.bounded += bounded
        try:
            return self._chain.step(features, self.settings.click_threshold)
        except (OverflowError, UserError) as error:
            raise WireError(str(error)) from None

    def _without_drift(self, decoder: Decoder, features: Array, time_constant_s: float) -> Array:
        drift = np.zeros(len(features)) if self._drift is None else self._drift
        features = features - drift
        surprise = features - decoder.mean
        if decoder.guard:  # or one artifact would bend the baselines for minutes
            surprise = surprise.clip(-decoder.guard.bound, decoder.guard.bound)
        self._drift = drift + surprise * min(decoder.bin_s / time_constant_s, 1)
        return features

    def _shape(
        self, position: Vector, velocity: Vector, task: Task, bin_s: float, output: Output
    ) -> tuple[Vector, Vector]:
        """The next position and the shaped velocity. Marks `output` for assist."""
        state, settings, zero = self.state, self.settings, [0.0] * len(velocity)
        if settings.bias_tracking_s:
            bias = state.bias or zero
            state.bias = shaping.follow(bias, velocity, bin_s, settings.bias_tracking_s)
            velocity = [v - b for v, b in zip(velocity, bias, strict=True)]
        if settings.smoothing_s:
            # Smoothing that is switched on in mid-reach starts from the present velocity.
            before = state.smoothed or velocity
            velocity = state.smoothed = shaping.follow(
                before, velocity, bin_s, settings.smoothing_s
            )
        velocity = shaping.scale(velocity, settings)
        if assist := self.assist:
            velocity = self._assisted(velocity, task.get("position", position), task, bin_s)
            output["assist"] = assist
        if settings.speed_limit:
            velocity = shaping.limit(velocity, settings.speed_limit)
        if settings.bounds:
            return shaping.move_within(position, velocity, settings.bounds, bin_s)
        return [p + v * bin_s for p, v in zip(position, velocity, strict=True)], velocity

    def _assisted(self, velocity: Vector, cursor: Vector, task: Task, bin_s: float) -> Vector:
        target = task.get("target") if task.get("phase", "reach") == "reach" else None
        offset = [t - p for t, p in zip(target or cursor, cursor, strict=True)]
        if self.decoder and self.settings.assist_mode == "damp":
            return shaping.damp(velocity, offset, self.assist)
        if self.state.reach is None or self.state.reach[0] != target:
            self.state.reach = [target, math.hypot(*offset)]
        speed = self.settings.assist_speed or self.state.reach[1] / ASSISTED_REACH_S
        return shaping.blend(velocity, offset, self.assist, speed, bin_s)


def check_layout(bin: Bin, channels: int, bin_s: float, owner: str) -> None:
    if len(bin.counts) != channels:
        raise WireError(f"the bin has {len(bin.counts)} channels, but {owner} has {channels}")
    if abs(bin.bin_s - bin_s) > BIN_TOLERANCE * bin_s:
        raise WireError(f"the bin width (bin_s) is {bin.bin_s:g} s, but {owner} has {bin_s:g} s")
