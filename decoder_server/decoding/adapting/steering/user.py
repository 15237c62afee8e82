"""The user: what they command, given what they see, and the noise that comes with it.

They push toward the target, harder the further it is, and may brake against the cursor's speed.
They see the cursor late, and may predict the rest from their own commands (Willett et al. 2017).
"""

from dataclasses import dataclass, replace

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.adapting.steering.drive import fit_drive
from decoder_server.decoding.adapting.steering.reaches import Reaches
from decoder_server.decoding.adapting.steering.trace import Trace
from decoder_server.decoding.fitting.filters import retention, smooth
from decoder_server.decoding.fitting.scores import unit

_DELAYS_S = (0.08, 0.7)
_NOISE_MEMORY_S = 0.4
_MOST_NOISE_GROWTH = 5.0  # at the largest command
_EFFORTS_S = (0.0, 0.03, 0.06, 0.1, 0.15, 0.25)
_KNOTS_RADII = (0, 0.3, 0.6, 0.9, 1.1, 1.5, 2, 2.5, 3.2, 4, 5, 7, 10, 15, 25)
_PASSES = 3  # of working out the prediction from the commands, and the commands from it
_WORTH = 4.0  # the log likelihood that a further trait must add
_WITHIN_REACH = 25.0  # a start whose log likelihood is further behind is not searched from
_BEND = 0.25  # how much the push's slope may change at a knot, in full pushes a radius
# Steps in delay, reaction and effort. A slower effort looks much like a longer delay.
_STEPS = ((3, 3, 0), (1, 1, 0), (-1, -1, 1), (0, 0, 1), (4, 0, 0), (0, 4, 0), (1, 0, 0), (0, 1, 0))
_MOVES = [tuple(sign * x for x in step) for step in _STEPS for sign in (1, -1)]


@dataclass(frozen=True)
class Traits:
    """What least squares cannot find, and is searched for."""

    delay: int  # bins, the age of the cursor that they see
    reaction: int  # bins, from a new target to the first push
    effort_s: float = 0.06  # a command builds up with this time constant
    predicts: bool = False
    brakes: bool = False


@dataclass(frozen=True, eq=False)
class User:
    traits: Traits
    distances: Array  # knots of the push
    pushes: Array  # at each knot, in the model's unit of speed
    braking: float
    response: Array  # S × (D + 2): the trace's signals, from a command, its length and 1
    noise: Array  # what that leaves of the signals, a row a bin, as if nothing were commanded
    noise_growth: float  # the share by which it grows with each unit of command
    evidence: float  # the log likelihood by which it beats a user who commands nothing


@dataclass(frozen=True, eq=False)
class _Fit:
    traits: Traits
    weights: Array  # each knot's rise in push, then the braking
    commands: Array  # T × D
    cost: float  # less the log likelihood


def fit_user(trace: Trace, reaches: Reaches) -> User:
    fitter = _Fitter(trace, reaches)
    usual = round(0.2 / trace.bin_s)
    best = fitter.fit(Traits(usual, usual))
    fitter.learn_noise(best.commands)
    best = fitter.search(best.traits)
    fitter.learn_noise(best.commands)
    plain = fitter.search(best.traits)
    # One who predicts looks like one with no delay, so that search starts from the reaction.
    predicting = replace(plain.traits, predicts=True, delay=max(plain.traits.reaction, usual))
    rivals = [plain]
    for traits in (
        replace(plain.traits, brakes=True),
        predicting,
        replace(predicting, brakes=True),
    ):
        if fitter.fit(traits).cost < plain.cost + _WITHIN_REACH:
            rivals.append(fitter.search(traits))
    return fitter.user(min(rivals, key=lambda fit: fit.cost))


def unseen_share(kept: Array | float, delay: int) -> Array:
    """kept + kept² + ...: how many bins' worth a smoothed velocity still moves in `delay` bins."""
    return np.asarray(kept * (1 - kept**delay) / (1 - kept))


class _Fitter:
    """Least squares on whitened signals. In a loop, plain least squares would be biased."""

    def __init__(self, trace: Trace, reaches: Reaches) -> None:
        self._trace, self._rows = trace, np.flatnonzero(trace.aiming)
        self._velocity = trace.velocity
        self._drive = fit_drive(trace, trace.push, self._velocity)
        knots = reaches.radius * np.array(_KNOTS_RADII)
        self._knots = knots[: max(np.searchsorted(knots, reaches.distance), 4)]
        slopes = np.eye(len(self._knots))[:-1] * reaches.radius / np.diff(self._knots)[:, None]
        bends = np.diff(slopes, axis=0) / _BEND
        self._bending, self._stiffness = bends.T @ bends, 0.0
        self._whitener = np.ones(1)
        self._tried: dict[Traits, _Fit] = {}

    def learn_noise(self, commands: Array) -> None:
        """As an autoregression, whose residue is white."""
        noise = self._trace.push - commands
        noise = noise - noise[self._rows].mean(axis=0)
        lags = range(1, round(_NOISE_MEMORY_S / self._trace.bin_s) + 2)
        past = np.column_stack([noise[self._rows - lag].ravel() for lag in lags])
        self._whitener = np.append(1, -np.linalg.lstsq(past, noise[self._rows].ravel())[0])
        full_push = np.linalg.norm(commands, axis=1).max()
        self._stiffness = self._white(noise).var() / full_push**2 if full_push else 0.0
        self._tried.clear()

    def search(self, traits: Traits) -> _Fit:
        """Go downhill, in each direction for as long as it pays."""
        best, before = self.fit(traits), None
        while best is not before:
            before = best
            for move in _MOVES:
                while (near := self._moved(best.traits, *move)) and self.fit(near).cost < best.cost:
                    best = self.fit(near)
        return best

    def _moved(self, traits: Traits, delay: int, reaction: int, effort: int) -> Traits | None:
        delay, reaction = traits.delay + delay, traits.reaction + reaction
        place = _EFFORTS_S.index(traits.effort_s) + effort
        shortest, longest = (round(s / self._trace.bin_s) for s in _DELAYS_S)
        if (
            shortest <= delay <= longest
            and 0 <= reaction <= longest
            and 0 <= place < len(_EFFORTS_S)
        ):
            return replace(traits, delay=delay, reaction=reaction, effort_s=_EFFORTS_S[place])
        return None

    def fit(self, traits: Traits) -> _Fit:
        if traits not in self._tried:
            position, velocity = self._seen(traits.delay)
            if traits.predicts:  # at first, as if they predicted perfectly
                position, velocity = self._seen(0)
            fit = self._regress(traits, position, velocity)
            commands = fit.commands
            for _ in range(_PASSES * traits.predicts):
                fit = self._regress(traits, *self._predicted(traits.delay, commands))
                commands = (commands + 2 * fit.commands) / 3  # damped, or it may swing
            self._tried[traits] = fit
        return self._tried[traits]

    def user(self, fit: _Fit) -> User:
        size = np.linalg.norm(fit.commands, axis=1, keepdims=True)
        causes = np.hstack([fit.commands, size, np.ones_like(size)])
        signals = self._trace.signals
        response = np.linalg.lstsq(self._white(causes), self._white(signals))[0]
        noise = (signals - causes @ response)[self._rows]
        growth = _noise_growth(noise[:, : self._trace.dims], size[self._rows, 0])
        noise /= 1 + growth * size[self._rows]
        idle = self._white(self._trace.push)
        evidence = _cost(idle - idle.mean(axis=0)) - fit.cost
        pushes = np.cumsum([0, *fit.weights[:-1]])
        braking = fit.weights[-1]
        return User(fit.traits, self._knots, pushes, braking, response.T, noise, growth, evidence)

    def _seen(self, delay: int) -> tuple[Array, Array]:
        trace = self._trace
        return trace.earlier(trace.cursor, delay), trace.earlier(self._velocity, delay + 1)

    def _predicted(self, delay: int, commands: Array) -> tuple[Array, Array]:
        """The cursor and its velocity now, from how they were seen and the commands since."""
        trace, (position, velocity) = self._trace, self._seen(delay)
        kept = retention(self._drive.smoothing_s, trace.bin_s)
        meant = trace.earlier(self._drive.gain * smooth(commands, trace.age, kept), 1)
        path, stray = np.cumsum(meant, axis=0), velocity - trace.earlier(meant, delay)
        unseen = path - trace.earlier(path, delay) + stray * unseen_share(kept, delay)
        return position + unseen * trace.bin_s, meant + stray * kept**delay

    def _regress(self, traits: Traits, position: Array, velocity: Array) -> _Fit:
        from scipy.optimize import nnls

        trace = self._trace
        offset = trace.earlier(trace.target, traits.reaction) - position
        steering = np.isfinite(offset).all(axis=1, keepdims=True)
        offset = np.where(steering, offset, 0)
        distance = np.linalg.norm(offset, axis=1, keepdims=True)
        # Ramps with weights that are never negative: a push that never falls with the distance.
        ramps = np.clip((distance - self._knots[:-1]) / np.diff(self._knots), 0, 1)
        braking = -velocity * steering * traits.brakes
        terms = np.dstack([unit(offset)[:, :, None] * ramps[:, None], braking])
        kept = retention(traits.effort_s, trace.bin_s)
        terms = smooth(terms.reshape(len(terms), -1), trace.age, kept).reshape(terms.shape)

        white, pushed = self._white(terms), self._white(trace.push)
        white = (white - white.mean(axis=0)).reshape(-1, np.size(terms, -1))
        pushed = (pushed - pushed.mean(axis=0)).ravel()
        gram = white.T @ white + self._stiffness * self._bending
        root = np.linalg.cholesky(gram + 1e-6 * np.diag(np.diag(gram) + 1e-30))
        weights = nnls(root.T, np.linalg.solve(root, white.T @ pushed), maxiter=1000)[0]
        further = traits.brakes + traits.predicts + (traits.delay != traits.reaction)
        cost = _cost(pushed - white @ weights) + _WORTH * further
        return _Fit(traits, weights, terms @ weights, cost)

    def _white(self, values: Array) -> Array:
        columns = values.reshape(len(values), -1).T
        white = np.array([np.convolve(column, self._whitener)[self._rows] for column in columns])
        return white.T.reshape(-1, *values.shape[1:])


def _noise_growth(noise: Array, size: Array) -> float:
    """From T × D noise and T sizes of command. Rates that rise are noisier."""
    line = np.column_stack([size, np.ones(len(size))])
    slope, at_rest = np.linalg.lstsq(line, np.linalg.norm(noise, axis=1))[0]
    if slope <= 0 or not size.any():
        return 0.0
    return float(slope / max(at_rest, slope * size.max() / _MOST_NOISE_GROWTH))


def _cost(residue: Array) -> float:
    return float(residue.size / 2 * np.log(np.mean(residue**2) + 1e-300))
