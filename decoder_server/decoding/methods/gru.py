"""Training the recurrent network, with JAX and Optax."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting import options
from decoder_server.decoding.fitting.dataset import Dataset
from decoder_server.decoding.fitting.filters import with_their_past
from decoder_server.decoding.fitting.method import Fitted, Method, Size
from decoder_server.decoding.fitting.prepared import Prepared
from decoder_server.decoding.fitting.prior import Prior
from decoder_server.decoding.fitting.search import Progress
from decoder_server.decoding.runtime.network import GruModel, cell
from decoder_server.errors import UserError, require

_LANES, _WINDOW = 16, 32  # sequences side by side, and the bins that a gradient reaches back
_MOST_STEPS = 2500
_STEPS_A_CHECK = 25
_PATIENCE = 12  # checks without a gain
_LEARNING_RATE, _WEIGHT_DECAY = 4e-3, 0.1
_INPUT_DROPOUT, _OUTPUT_DROPOUT = 0.25, 0.1
_AVERAGING = 0.98  # the weights that are kept are a running mean of the trained ones
_RESET_SHARE = 0.6
_REHEARSALS = 20

Weights = dict[str, Any]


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
        network, output, epochs = _train(method, data, seed, progress, start)
        output[data.fold != 0] = np.nan
        model, weight = prepared.inputs.absorb(network), 1.0 if prior else 0.0
        return Fitted(method, model, output, found={"epochs_trained": epochs}, prior_weight=weight)

    def _start(self, prior: Prior, seed: int) -> tuple[Self, GruModel]:
        """The method in the prior's size, and the prior as a network of the inputs."""
        old = prior.decoder.model
        if isinstance(old, GruModel):
            theirs = {"hidden_units": len(old.recurrent), "lead_s": prior.decoder.lead_s}
            if all(getattr(self, name) == theirs[name] for name in self.fixed & set(theirs)):
                scaled = replace(old, C=prior.gain * old.C, d=prior.gain * old.d)
                return replace(self, **theirs), prior.inputs.release(scaled)
        rehearsal = prior.rehearsal()
        rehearsal.fold[len(rehearsal.fold) // 20 :] = 1
        return self, _train(replace(self, epochs=_REHEARSALS), rehearsal, seed, lambda *_: None)[0]


def _train(
    method: RecurrentNetwork,
    data: Dataset,
    seed: int,
    progress: Progress,
    start: GruModel | None = None,
) -> tuple[GruModel, Array, float]:
    """A model of the inputs, T × D output for the held-out fold, and the epochs that it took."""
    optimizer, step, forward = _compiled()
    rng = np.random.default_rng(seed)
    lead, size = data.bins(method.lead_s), method.hidden_units
    mean, std = np.nanmean(data.velocity, axis=0), np.nanstd(data.velocity, axis=0)
    goal = ((data.ahead(data.velocity, lead) - mean) / std).astype(np.float32)
    # Principal components can be far larger than 1.
    shrink = 1 / np.maximum(np.sqrt(np.mean(data.inputs[:, :-1] ** 2, axis=0)) / 3, 1)
    inputs = (data.inputs[:, :-1] * shrink).astype(np.float32)
    held = data.fold == 0
    check_rows, check_resets = _held_out_run(data, held)
    check_inputs = inputs[check_rows, None], check_resets[:, None]
    check_goal = np.where(held[check_rows, None], goal[check_rows], np.nan)
    if not np.isfinite(check_goal).any():
        raise UserError("Too few trials are left to hold out. Record more, or shorten lead_s.")

    steps_an_epoch = max((~held).sum() / (_LANES * _WINDOW), 1)
    most = max(round(method.epochs * steps_an_epoch), 1) if method.epochs else _MOST_STEPS
    weights = _initial(rng, inputs.shape[1], size, data.dims)
    if start:
        weights = {
            "input": (start.B / shrink).T,
            "bias": start.c,
            "recurrent": start.recurrent,
            "output": start.C.T / std,
            "offset": (start.d - mean) / std,
        }
        weights = {name: value.astype(np.float32) for name, value in weights.items()}
    trainer = weights, weights, optimizer.init(weights), np.zeros((_LANES, size), np.float32)
    best_loss, best_step, best = np.inf, 0, weights
    for done, (rows, resets) in enumerate(_windows(data, ~held, rng), start=1):
        noisy = inputs[rows] * _dropout(rng, (*rows.shape, inputs.shape[1]), _INPUT_DROPOUT)
        kept = _dropout(rng, (*rows.shape, size), _OUTPUT_DROPOUT)
        trainer = step(
            trainer, noisy, resets, kept, goal[rows], min(_AVERAGING, 1 - 3 / (done + 2))
        )
        if done % _STEPS_A_CHECK and done < most:
            continue
        progress(done / most, "Training the network")
        output = np.asarray(forward(trainer[1], *check_inputs))[:, 0]
        if not np.isfinite(output).all():
            raise UserError("The network's training diverged. Try another seed, or wiener.")
        if (loss := np.nanmean((output - check_goal) ** 2)) < best_loss - 1e-4:
            best_loss, best_step, best = loss, done, trainer[1]
        if done >= most or done - best_step >= _PATIENCE * _STEPS_A_CHECK:
            break

    w = {name: np.asarray(value, float) for name, value in best.items()}
    model = GruModel(
        w["input"].T * shrink,
        w["bias"],
        w["recurrent"],
        (w["output"] * std).T,
        w["offset"] * std + mean,
    )
    output, runner = np.zeros(data.velocity.shape), model.start()
    for row, reset in zip(check_rows, check_resets, strict=True):
        if reset:
            runner.reset()
        output[row] = runner.step(data.inputs[row, :-1])
    return model, data.behind(output, lead), round(float(best_step / steps_an_epoch), 1)


def _held_out_run(data: Dataset, held: Array) -> tuple[Array, Array]:
    """The held-out rows, each run of them after 2 s of its past; and where to reset."""
    rows = with_their_past(held, data.age, data.bins(2.0))
    return rows, (data.age[rows] == 0) | (np.diff(rows, prepend=-2) > 1)


def _windows(data: Dataset, used: Array, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
    """Without end: window × lanes row numbers and reset flags. Each lane goes on in the next.

    Runs of bins are joined in random order, often with no reset between them. A network that
    saw only short trials from a fresh state would be lost a second into a live stream.
    """
    rows = np.flatnonzero(used)
    runs = np.split(
        rows, np.flatnonzero((data.age[rows] == 0) | (np.diff(rows, prepend=-2) > 1))[1:]
    )
    repeats = -(-4 * _LANES * _WINDOW // len(rows))
    while True:
        order = [runs[i] for _ in range(repeats) for i in rng.permutation(len(runs))]
        stream = np.concatenate(order)
        resets = np.zeros(len(stream), bool)
        starts = np.cumsum([0, *map(len, order[:-1])])
        resets[starts] = rng.random(len(starts)) < _RESET_SHARE
        length = len(stream) // (_LANES * _WINDOW) * _WINDOW
        places = (rng.integers(len(stream)) + np.arange(_LANES * length)) % len(stream)
        places = places.reshape(_LANES, length).T
        resets[places[0]] = True
        for window in np.split(places, length // _WINDOW):
            yield stream[window], resets[window]


def _dropout(rng: np.random.Generator, shape: tuple[int, ...], share: float) -> Array:
    return (rng.random(shape, np.float32) >= share) / np.float32(1 - share)


def _initial(rng: np.random.Generator, width: int, size: int, dims: int) -> Weights:
    weights = {
        "input": rng.normal(size=(width, 3 * size)) * 0.3 / np.sqrt(width),
        "bias": np.repeat([0.0, 1.0, 0.0], size),  # start by remembering
        "recurrent": rng.normal(size=(size, 3 * size)) * 0.5 / np.sqrt(size),
        "output": rng.normal(size=(size, dims)) * 0.1 / np.sqrt(size),
        "offset": np.zeros(dims),
    }
    return {name: value.astype(np.float32) for name, value in weights.items()}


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
            state = cell(jnp, jnp.where(reset[:, None], 0, state), drive, w["recurrent"])
            return state, state

        return jax.lax.scan(advance, state, (inputs @ w["input"] + w["bias"], resets))

    def loss(w: Weights, state: Any, inputs: Any, resets: Any, kept: Any, goal: Any) -> Any:
        state, history = states(w, state, inputs, resets)
        known = jnp.isfinite(goal)
        error = (history * kept) @ w["output"] + w["offset"] - jnp.nan_to_num(goal)
        return (known * error**2).sum() / jnp.maximum(known.sum(), 1), state

    def step(trainer: Any, inputs: Any, resets: Any, kept: Any, goal: Any, averaging: Any) -> Any:
        w, mean, moments, state = trainer
        gradient, state = jax.grad(loss, has_aux=True)(w, state, inputs, resets, kept, goal)
        change, moments = optimizer.update(gradient, moments, w)
        w = optax.apply_updates(w, change)
        return w, optax.incremental_update(w, mean, 1 - averaging), moments, state

    def forward(w: Weights, inputs: Any, resets: Any) -> Any:
        fresh = jnp.zeros((1, len(w["recurrent"])), jnp.float32)
        return states(w, fresh, inputs, resets)[1] @ w["output"] + w["offset"]

    return optimizer, jax.jit(step), jax.jit(forward)
