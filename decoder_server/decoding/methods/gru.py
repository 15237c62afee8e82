"""Training the recurrent network, with JAX and Optax."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting import options
from decoder_server.decoding.fitting.dataset import Dataset
from decoder_server.decoding.fitting.encoding import Encoding, fit_encoding
from decoder_server.decoding.fitting.filters import with_their_past
from decoder_server.decoding.fitting.method import Fitted, Method, Size
from decoder_server.decoding.fitting.practice import varied_velocities
from decoder_server.decoding.fitting.prepared import Prepared
from decoder_server.decoding.fitting.prior import Prior
from decoder_server.decoding.fitting.search import Progress
from decoder_server.decoding.runtime.network import GruModel, cell
from decoder_server.errors import UserError, require

_LANES, _WINDOW = 16, 32  # sequences side by side, and the bins that a gradient reaches back
_MOST_STEPS = 2500
_STEPS_A_CHECK = 25
_PATIENCE, _PATIENCE_WITH_PRIOR = 12, 4  # checks without a gain
_LEARNING_RATE, _WEIGHT_DECAY = 4e-3, 0.1
_INPUT_DROPOUT, _OUTPUT_DROPOUT = 0.25, 0.1
_AVERAGING = 0.98  # the weights that are kept are a running mean of the trained ones
_RESET_SHARE = 0.6
_REHEARSALS = 20  # epochs on the output of a prior that is no network of this size
_PRIOR_WEIGHTS = (0.25, 0.5, 0.75, 1.0)
_PRACTICE_LANES, _AIMED_PRACTICE_LANES = 4, 8


class Weights(NamedTuple):
    input: Array  # M × 3H
    bias: Array  # 3H
    recurrent: Array  # H × 3H
    output: Array  # H × D
    offset: Array  # D


@dataclass(frozen=True)
class RecurrentNetwork(Method):
    name = "gru"
    short = "GRU"
    title = "Recurrent network"
    notes = (
        "A gated recurrent network, stopped early on held-out trials. "
        "Choose it for the best offline score."
    )
    smaller = "fewer --hidden-units, a lower --components"
    needs = ("jax", "optax")
    one_fold = True

    hidden_units: int = options.chosen(
        96, "Size of the network; 96 by default.", within=(2, 4096), whole=True
    )
    epochs: int | None = options.chosen(
        None, "The most passes over the data.", within=(1, 10_000), whole=True
    )
    components: int | None = options.components_option()

    def memory_bytes(self, size: Size) -> float:
        hidden = self.hidden_units
        weights = 30 * hidden * (hidden + size.width + 1000)
        return 8 * (weights + size.n_bins * (3 * size.width + 4 * hidden))

    def fit(self, prepared: Prepared, progress: Progress) -> Fitted:
        data, prior, seed = prepared.data, prepared.prior, prepared.options.seed
        method, start = self._start(prior, seed) if prior else (self, None)
        network, epochs, weight = _train(method, data, seed, progress, start)
        held, lead = data.fold == 0, data.bins(method.lead_s)
        output = data.behind(_output(network, data, held), lead)
        # One fold of a short block proves little, and the start has seen none of the others.
        output[~held] = data.behind(_output(start, data, ~held), lead)[~held] if start else np.nan
        model = prepared.inputs.absorb(network)
        return Fitted(method, model, output, found={"epochs_trained": epochs}, prior_weight=weight)

    def _start(self, prior: Prior, seed: int) -> tuple[Self, GruModel]:
        """The method in the prior's size, and the prior as a network of the inputs."""
        old = prior.decoder.model
        if isinstance(old, GruModel):
            size, lead_s = len(old.recurrent), prior.decoder.lead_s
            theirs = replace(self, hidden_units=size, lead_s=lead_s)
            if all(getattr(self, name) == getattr(theirs, name) for name in self.fixed):
                scaled = replace(old, C=prior.gain * old.C, d=prior.gain * old.d)
                return theirs, prior.inputs.release(scaled)
        rehearsal = prior.rehearsal()
        rehearsal.fold[len(rehearsal.fold) // 20 :] = 1
        return self, _train(replace(self, epochs=_REHEARSALS), rehearsal, seed, lambda *_: None)[0]


class _Batch(NamedTuple):
    """Window × lanes."""

    inputs: Array
    resets: Array
    velocity: Array  # NaN where unknown


@dataclass(frozen=True, eq=False)
class _Scales:
    """Training sees inputs and velocities of about size 1."""

    shrink: Array  # M; principal components can be far larger than 1
    mean: Array  # D
    std: Array  # D

    @classmethod
    def measure(cls, data: Dataset) -> Self:
        shrink = 1 / np.maximum(np.sqrt(np.mean(data.inputs[:, :-1] ** 2, axis=0)) / 3, 1)
        return cls(shrink, np.nanmean(data.velocity, axis=0), np.nanstd(data.velocity, axis=0))

    def scaled(self, batch: _Batch) -> _Batch:
        inputs, velocity = batch.inputs * self.shrink, (batch.velocity - self.mean) / self.std
        return _Batch(inputs.astype(np.float32), batch.resets, velocity.astype(np.float32))

    def model(self, weights: Weights) -> GruModel:
        w = Weights(*(np.asarray(array, float) for array in weights))
        output, offset = (w.output * self.std).T, w.offset * self.std + self.mean
        return GruModel(w.input.T * self.shrink, w.bias, w.recurrent, output, offset)

    def weights(self, model: GruModel) -> Weights:
        output, offset = model.C.T / self.std, (model.d - self.mean) / self.std
        return _single(Weights((model.B / self.shrink).T, model.c, model.recurrent, output, offset))


def _train(
    method: RecurrentNetwork,
    data: Dataset,
    seed: int,
    progress: Progress,
    start: GruModel | None = None,
) -> tuple[GruModel, float, float]:
    """A model of the inputs, the epochs that it took, and the share of `start` in its weights."""
    optimizer, step, _ = _compiled()
    rng, scales, size = np.random.default_rng(seed), _Scales.measure(data), method.hidden_units
    held_out_loss = _checker(data, method.lead_s, scales)
    steps_an_epoch = max((data.fold != 0).sum() / (_LANES * _WINDOW), 1)
    most = max(round(method.epochs * steps_an_epoch), 1) if method.epochs else _MOST_STEPS
    patience = _STEPS_A_CHECK * (_PATIENCE_WITH_PRIOR if start else _PATIENCE)

    first = scales.weights(start) if start else _initial(rng, data.width - 1, size, data.dims)
    trainer = first, first, optimizer.init(first), np.zeros((_LANES, size), np.float32)
    best_loss, best_step, best = np.inf, 0, first
    for done, batch in enumerate(_batches(data, method.lead_s, rng), start=1):
        inputs, resets, goal = scales.scaled(batch)
        noisy = inputs * _dropout(rng, inputs.shape, _INPUT_DROPOUT)
        kept = _dropout(rng, (*resets.shape, size), _OUTPUT_DROPOUT)
        trainer = step(trainer, noisy, resets, kept, goal, min(_AVERAGING, 1 - 3 / (done + 2)))
        if done % _STEPS_A_CHECK and done < most:
            continue
        progress(done / most, "Training the network")
        if (loss := held_out_loss(trainer[1])) < best_loss - 1e-4:
            best_loss, best_step, best = loss, done, trainer[1]
        if done >= most or done - best_step >= patience:
            break

    share = 0.0
    if start:  # part of the way back, which forgets less (Wortsman et al. 2022)
        share = min(_PRIOR_WEIGHTS, key=lambda share: held_out_loss(_mixed(first, best, share)))
        best = _mixed(first, best, share)
    return scales.model(best), round(float(best_step / steps_an_epoch), 1), share


def _mixed(old: Weights, new: Weights, share: float) -> Weights:
    return Weights(
        *(share * a + (1 - share) * np.asarray(b) for a, b in zip(old, new, strict=True))
    )


def _checker(data: Dataset, lead_s: float, scales: _Scales) -> Callable[[Weights], float]:
    """The mean squared error on fold 0, as a function of the weights."""
    forward, held = _compiled()[2], data.fold == 0
    rows, resets = _held_out_run(data, held)
    led = np.where(held[:, None], data.ahead(data.velocity, data.bins(lead_s)), np.nan)
    check = scales.scaled(_Batch(data.inputs[rows, None, :-1], resets[:, None], led[rows, None]))
    if not np.isfinite(check.velocity).any():
        raise UserError("Too few trials are left to hold out. Record more, or shorten lead_s.")

    def loss(weights: Weights) -> float:
        output = np.asarray(forward(weights, check.inputs, check.resets))
        if not np.isfinite(output).all():
            raise UserError("The network's training diverged. Try another seed, or wiener.")
        return float(np.nanmean((output - check.velocity) ** 2))

    return loss


def _output(model: GruModel, data: Dataset, wanted: Array) -> Array:
    """T × D, as the live step gives it for the `wanted` rows."""
    output, runner = np.zeros(data.velocity.shape), model.start()
    for row, reset in zip(*_held_out_run(data, wanted), strict=True):
        if reset:
            runner.reset()
        output[row] = runner.step(data.inputs[row, :-1])
    return output


def _batches(data: Dataset, lead_s: float, rng: np.random.Generator) -> Iterator[_Batch]:
    """Without end. Some lanes hold the recording, and the others practice on its noise."""
    used, led = data.fold != 0, data.ahead(data.velocity, data.bins(lead_s))
    lanes = _AIMED_PRACTICE_LANES if data.aimed else _PRACTICE_LANES
    lanes *= bool(data.age.any())  # a table of trials has no time to practise in
    recorded = (
        _Batch(data.inputs[rows, :-1], resets, led[rows])
        for rows, resets in _windows(data, used, _LANES - lanes, rng)
    )
    if not lanes:
        return recorded
    both = zip(recorded, _practice(fit_encoding(data, used), lead_s, lanes, rng), strict=True)
    return (_Batch(*map(np.hstack, zip(*two, strict=True))) for two in both)


def _practice(
    encoding: Encoding, lead_s: float, lanes: int, rng: np.random.Generator
) -> Iterator[_Batch]:
    data = encoding.data
    meant, lag = varied_velocities(data, rng), data.bins(encoding.lead_s - lead_s)
    places = np.arange(_WINDOW)[:, None] + rng.integers(len(meant), size=lanes)
    for rows, _ in _windows(data, encoding.known & (data.fold != 0), lanes, rng):
        places += _WINDOW
        inputs = encoding.inputs(rows, meant[places % len(meant)])
        yield _Batch(inputs, np.zeros(rows.shape, bool), meant[(places - lag) % len(meant)])


def _held_out_run(data: Dataset, held: Array) -> tuple[Array, Array]:
    """The held-out rows, each run of them after 2 s of its past; and where to reset."""
    rows = with_their_past(held, data.age, data.bins(2.0))
    return rows, (data.age[rows] == 0) | (np.diff(rows, prepend=-2) > 1)


def _windows(
    data: Dataset, used: Array, lanes: int, rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """Without end: window × lanes row numbers and reset flags. Each lane goes on in the next.

    Runs of bins are joined in random order, often with no reset between them. A network that
    saw only short trials from a fresh state would be lost a second into a live stream.
    """
    rows = np.flatnonzero(used)
    runs = np.split(
        rows, np.flatnonzero((data.age[rows] == 0) | (np.diff(rows, prepend=-2) > 1))[1:]
    )
    repeats = -(-4 * lanes * _WINDOW // len(rows))
    while True:
        order = [runs[i] for _ in range(repeats) for i in rng.permutation(len(runs))]
        stream = np.concatenate(order)
        resets = np.zeros(len(stream), bool)
        starts = np.cumsum([0, *map(len, order[:-1])])
        resets[starts] = rng.random(len(starts)) < _RESET_SHARE
        length = len(stream) // (lanes * _WINDOW) * _WINDOW
        places = (rng.integers(len(stream)) + np.arange(lanes * length)) % len(stream)
        places = places.reshape(lanes, length).T
        resets[places[0]] = True
        for window in np.split(places, length // _WINDOW):
            yield stream[window], resets[window]


def _dropout(rng: np.random.Generator, shape: tuple[int, ...], share: float) -> Array:
    return (rng.random(shape, np.float32) >= share) / np.float32(1 - share)


def _initial(rng: np.random.Generator, width: int, size: int, dims: int) -> Weights:
    weights = Weights(
        input=rng.normal(size=(width, 3 * size)) * 0.3 / np.sqrt(width),
        bias=np.repeat([0.0, 1.0, 0.0], size),  # start by remembering
        recurrent=rng.normal(size=(size, 3 * size)) * 0.5 / np.sqrt(size),
        output=rng.normal(size=(size, dims)) * 0.1 / np.sqrt(size),
        offset=np.zeros(dims),
    )
    return _single(weights)


def _single(weights: Weights) -> Weights:
    return Weights(*(array.astype(np.float32) for array in weights))


@cache
def _compiled() -> tuple[Any, Callable[..., Any], Callable[..., Any]]:
    """The optimizer, one step of training, and the network's output from a fresh state."""
    jax = require("jax", "gru", "Training a gru")
    optax = require("optax", "gru", "Training a gru")
    jnp = jax.numpy
    optimizer = optax.chain(
        optax.clip_by_global_norm(1.0), optax.adamw(_LEARNING_RATE, weight_decay=_WEIGHT_DECAY)
    )

    def states(w: Weights, state: Any, inputs: Any, resets: Any) -> Any:
        def advance(state: Any, now: Any) -> Any:
            drive, reset = now
            state = cell(jnp, jnp.where(reset[:, None], 0, state), drive, w.recurrent)
            return state, state

        return jax.lax.scan(advance, state, (inputs @ w.input + w.bias, resets))

    def loss(w: Weights, state: Any, inputs: Any, resets: Any, kept: Any, goal: Any) -> Any:
        state, history = states(w, state, inputs, resets)
        known = jnp.isfinite(goal)
        error = (history * kept) @ w.output + w.offset - jnp.nan_to_num(goal)
        return (known * error**2).sum() / jnp.maximum(known.sum(), 1), state

    def step(trainer: Any, inputs: Any, resets: Any, kept: Any, goal: Any, averaging: Any) -> Any:
        w, mean, moments, state = trainer
        gradient, state = jax.grad(loss, has_aux=True)(w, state, inputs, resets, kept, goal)
        change, moments = optimizer.update(gradient, moments, w)
        w = optax.apply_updates(w, change)
        return w, optax.incremental_update(w, mean, 1 - averaging), moments, state

    def forward(w: Weights, inputs: Any, resets: Any) -> Any:
        fresh = jnp.zeros((1, len(w.recurrent)), jnp.float32)
        return states(w, fresh, inputs, resets)[1] @ w.output + w.offset

    return optimizer, jax.jit(step), jax.jit(forward)
