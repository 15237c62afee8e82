"""The fitted user at the lab's task, for many tunings at once, all with the same noise."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.adapting.steering.drive import Drive
from decoder_server.decoding.adapting.steering.reaches import Reaches
from decoder_server.decoding.adapting.steering.user import User, unseen_share
from decoder_server.decoding.fitting.detector import logistic
from decoder_server.decoding.runtime.gate import Gate
from decoder_server.decoding.runtime.tuning import CURVE_TOP, HEADING_S, Tuning, kept_share

_WARM_UP_S = 0.5  # the filters fill with noise before a trial begins
_PRESS_S = 0.1  # on the target for this long, the user has begun a click
_BRAKE_S = 0.03  # the belief in a click stops the cursor this long before it fires
_MISS_COST = 3.0  # in trials: its own, one to undo it, and one to try again
_THINNED_EVERY = 10  # bins, at which the trials that have ended are dropped


@dataclass(frozen=True, eq=False)
class Loop:
    user: User
    reaches: Reaches
    gate: Gate | None  # for bins of `bin_s`
    bin_s: float
    scale: float  # what the task multiplies the output by

    def trial_times_s(
        self, tunings: Sequence[Tuning], trials: int, seed: int, settings: Drive | None = None
    ) -> Array:
        """Each tuning's mean time over the trials. One that never ends counts as the timeout."""
        batch = _Batch(self, tunings, trials, seed, settings or Drive())
        for now in range(-round(_WARM_UP_S / self.bin_s), 0):
            batch.step(now)
        times_s = np.full(len(tunings) * trials, self.reaches.timeout_s)
        dwell = max(round(self.reaches.dwell_s / self.bin_s), 1)
        committed = max(round(_PRESS_S / self.bin_s), 1) if self.reaches.by_click else np.inf
        braked = dwell - max(round(_BRAKE_S / self.bin_s), 1) if self.reaches.by_click else dwell
        for now in range(round(self.reaches.timeout_s / self.bin_s)):
            on, runs = batch.step(now, batch.runs.dwelt >= braked), batch.runs
            # A click that was begun on the target comes even if the cursor has left it.
            runs.dwelt = (runs.dwelt + 1) * (on | (runs.dwelt >= committed))
            ends = runs.dwelt == dwell
            ended, cost_s = runs.number[ends], (now + 2) * self.bin_s
            costs_s = np.where(on[ends], cost_s, _MISS_COST * cost_s)
            times_s[ended] = np.minimum(times_s[ended], costs_s)
            if not now % _THINNED_EVERY:
                runs.keep((times_s[runs.number] >= self.reaches.timeout_s) & (runs.dwelt < dwell))
                if not len(batch.runs.number):
                    break
        return np.asarray(times_s.reshape(len(tunings), trials).mean(axis=1))


@dataclass
class _Runs:
    """The last axis of every array is the B trials that are still running."""

    number: Array
    noise_row: Array
    noise_sign: Array
    radius: Array
    kept: Array
    gain: Array
    exponent: Array
    pivot: Array
    ahead_bins: Array
    offset: Array  # D × B, from the cursor to the target
    command: Array  # D × B
    smoothed: Array  # D × B
    heading: Array  # D × B
    velocity: Array  # D × B
    meant: Array  # D × B, the velocity that they expect
    path: Array  # D × B, the sum of the velocities that were meant
    memory: Array  # K × B, the gate's
    dwelt: Array
    views: deque[list[Array]] = field(default_factory=deque)  # the oldest is the one seen now

    def keep(self, flags: Array) -> None:
        places = np.flatnonzero(flags)
        for name, value in vars(self).items():
            if name != "views":
                setattr(self, name, value.take(places, axis=-1))
        self.views = deque([a.take(places, axis=-1) for a in view] for view in self.views)


class _Batch:
    def __init__(
        self, loop: Loop, tunings: Sequence[Tuning], trials: int, seed: int, settings: Drive
    ) -> None:
        self._loop, self._user = loop, loop.user
        self._extra_kept = kept_share(settings.smoothing_s, loop.bin_s)
        self._effort_kept = kept_share(loop.user.traits.effort_s, loop.bin_s)
        self._heading_kept = kept_share(HEADING_S, loop.bin_s)
        self._response, self._noise = _single(loop.user.response), _single(loop.user.noise.T)
        rng, reaches = np.random.default_rng(seed), loop.reaches
        reach = np.tile(np.arange(trials) % len(reaches.radii), len(tunings))

        def each(values: list[float]) -> Array:
            return _single(np.repeat(values, trials))

        offset = _single(reaches.offsets[reach].T)
        still = np.zeros_like(offset)
        self.runs = _Runs(
            np.arange(len(reach)),
            np.tile(rng.integers(len(loop.user.noise), size=trials), len(tunings)),
            np.tile(_single(rng.choice([-1, 1], trials)), len(tunings)),
            _single(reaches.radii[reach]),
            each([kept_share(t.smoothing_s, loop.bin_s) for t in tunings]),
            each([t.gain * settings.gain * loop.scale for t in tunings]),
            each([t.exponent for t in tunings]),
            each([t.pivot_speed for t in tunings]),
            each([t.ahead_s / loop.bin_s for t in tunings]),
            offset,
            command=still,
            smoothed=still,
            heading=still,
            velocity=still,
            meant=still,
            path=still,
            memory=np.zeros((len(self._noise) - len(offset), len(reach)), np.float32),
            dwelt=np.zeros(len(reach), int),
            views=deque([[offset, still, still, still]] * (loop.user.traits.delay + 1)),
        )

    def step(self, now: int, clicking: Array | bool = False) -> Array:
        """One bin, `now` bins into the trial. Gives whether each is on its target."""
        loop, runs = self._loop, self.runs
        if now >= self._user.traits.reaction:
            wish = self._wish()
            runs.command = wish + self._effort_kept * (runs.command - wish)
        size = _length(runs.command)
        causes = np.vstack([runs.command, size, np.ones_like(size)])
        noise = self._noise.take(runs.noise_row + now, axis=1, mode="wrap") * runs.noise_sign
        noise *= 1 + self._user.noise_growth * size
        push, drive = np.split(self._response @ causes + noise, [len(runs.offset)])

        runs.smoothed = push + runs.kept * (runs.smoothed - push)
        share = self._gate_share(drive) * np.logical_not(clicking)
        velocity = self._run_ahead(share * self._curved(runs.smoothed), clicking)
        runs.velocity = velocity + self._extra_kept * (runs.velocity - velocity)
        if now < 0:
            return np.zeros(len(runs.number), bool)
        runs.offset = runs.offset - runs.velocity * loop.bin_s
        view = [runs.offset, runs.velocity]
        if self._user.traits.predicts:
            # They are taken to learn the gain and the smoothing, but not the curve or the gate.
            wanted = runs.gain * runs.command
            runs.meant = wanted + runs.kept * (runs.meant - wanted)
            runs.path = runs.path + runs.meant
            view += [runs.meant, runs.path]
        runs.views.append(view)
        runs.views.popleft()
        away = np.abs(runs.offset).max(axis=0) if loop.reaches.square else _length(runs.offset)
        return np.asarray(away <= runs.radius)

    def _wish(self) -> Array:
        user, runs = self._user, self.runs
        offset, velocity, *foreseen = runs.views[0]
        if user.traits.predicts:
            stray, (*_, meant, path) = velocity - foreseen[0], runs.views[-1]
            unseen = path - foreseen[1] + stray * unseen_share(runs.kept, user.traits.delay)
            offset = offset - unseen * self._loop.bin_s
            velocity = meant + stray * runs.kept**user.traits.delay
        distance = _length(offset) + 1e-20
        push = _single(np.interp(distance, user.distances, user.pushes))
        return np.asarray(offset * (push / distance) - float(user.braking) * velocity)

    def _curved(self, velocity: Array) -> Array:
        runs = self.runs
        relative = np.minimum(_length(velocity) / runs.pivot, CURVE_TOP)
        return np.asarray(velocity * (runs.gain * relative ** (runs.exponent - 1)))

    def _run_ahead(self, velocity: Array, clicking: Array | bool) -> Array:
        runs, kept, before = self.runs, self._heading_kept, self.runs.heading
        if not runs.ahead_bins.any():
            return velocity
        runs.heading = kept * before * np.logical_not(clicking) + (1 - kept) * velocity
        return np.asarray(velocity + runs.ahead_bins * (runs.heading - before))

    def _gate_share(self, drive: Array) -> Array | float:
        if (gate := self._loop.gate) is None:
            return 1.0
        self.runs.memory = _single(gate.decay)[:, None] * self.runs.memory + drive
        hidden = np.tanh(_single(gate.W) @ self.runs.memory + _single(gate.b)[:, None])
        return gate.gain * logistic(_single(gate.w) @ hidden + gate.d)


def _single(values: Array) -> Array:
    return np.ascontiguousarray(values, np.float32)


def _length(vectors: Array) -> Array:
    return np.asarray(np.sqrt((vectors * vectors).sum(axis=0)))
