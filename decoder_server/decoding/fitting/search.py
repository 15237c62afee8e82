"""Choosing settings by cross-validation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Protocol

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting.dataset import Dataset, Settings
from decoder_server.decoding.fitting.filters import run
from decoder_server.decoding.fitting.moments import Moments, total
from decoder_server.decoding.fitting.scores import known_rows, r2
from decoder_server.decoding.runtime.linear import LinearModel

Progress = Callable[[float, str], None]

_WORTHWHILE = 2e-4  # a smaller rise in R² is not worth another step
_MAX_AIMED_SMOOTHING_S = 0.25
_LARGEST_COPY_BYTES = 300e6


@dataclass(frozen=True)
class Choice:
    """The values that a setting may take, in order, and about where the search starts."""

    values: list[Any]
    start: float | None = None


class LinearMethod(Protocol):
    """The module of a linear method."""

    def choices(self, data: Dataset) -> dict[str, Choice]: ...

    def moments(self, data: Dataset, settings: Settings) -> list[Moments]:
        """One for each fold."""

    def solve(self, sums: Moments, settings: Settings, bin_s: float, dims: int) -> LinearModel:
        """A model of the inputs."""


def leads(data: Dataset) -> Choice:
    longest = min(data.bins(0.3), int(data.age.max()) // 2)
    bins = range(0, longest + 1, max(data.bins(0.02), 1))
    return Choice([round(b * data.bin_s, 9) for b in bins], 0.0 if data.aimed else 0.1)


def smoothings(data: Dataset, longest_s: float = 1.0) -> Choice:
    # Aim holds still through a trial, so a score always favours more smoothing than a subject
    # could steer with.
    longest_s = _MAX_AIMED_SMOOTHING_S * longest_s if data.aimed else longest_s
    values = [0.0, 0.02, 0.04, 0.06, 0.09, 0.13, 0.18, 0.25, 0.35, 0.5, 0.7, 1.0, 2.0, 4.0, 8.0]
    return Choice([s for s in values if s <= longest_s and (data.age.any() or not s)], 0.13)


def penalties(start: float) -> Choice:
    return Choice([0.001, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 1000.0], start)


def with_gain(model: LinearModel, gain: float) -> LinearModel:
    return replace(model, B=gain * model.B, c=gain * model.c)


def search(
    method: LinearMethod, data: Dataset, fixed: Settings, scaled: bool, progress: Progress
) -> tuple[Settings, Moments, Array]:
    """The best settings, the moments of all the data, and the T × D held-out output.

    With `scaled`, the settings gain a "gain" that brings the output to the velocity's units.
    """
    choices = {name: c for name, c in method.choices(data).items() if name not in fixed}
    folds = _Folds(method, data)
    scores: dict[tuple[int, ...], float] = {}
    best: tuple[float, Settings, Array] | None = None

    def score(point: tuple[int, ...]) -> float:
        nonlocal best
        if not all(0 <= i < len(c.values) for i, c in zip(point, choices.values(), strict=True)):
            return -np.inf
        if point not in scores:
            progress(1 - 0.95 ** len(scores), "Cross-validating")
            chosen = fixed | {n: choices[n].values[i] for n, i in zip(choices, point, strict=True)}
            output = data.behind(folds.held_out(chosen), data.bins(chosen["lead_s"]))
            if scaled:
                chosen["gain"] = _gain(output, data.velocity)
                output *= chosen["gain"]
            scores[point] = r2(output, data.velocity) or 0.0
            if best is None or scores[point] > best[0]:
                best = scores[point], chosen, output
        return scores[point]

    _climb(score, choices)
    assert best is not None
    return best[1], folds.moments(best[1])[0], best[2]


def _climb(score: Callable[[tuple[int, ...]], float], choices: dict[str, Choice]) -> None:
    """Walk along one setting at a time while the score rises, until none does."""
    point = np.array([_start(choice) for choice in choices.values()], int)
    axes = dict(zip(choices, np.eye(len(point), dtype=int), strict=True))
    moves = [sign * axis for axis, sign in product(axes.values(), (1, -1))]
    moves += [sign * 2 * axes[name] for name in axes if name == "weighting" for sign in (1, -1)]
    if {"lead_s", "smoothing_s"} <= set(axes):  # smoothing delays, so the two trade off
        moves += [sign * (axes["lead_s"] - axes["smoothing_s"]) for sign in (1, -1)]
    best, before = score(tuple(point)), -np.inf
    while best > before:
        before = best
        for move in moves:
            while (value := score(tuple(point + move))) > best + _WORTHWHILE:
                point, best = point + move, value


def _start(choice: Choice) -> int:
    if choice.start is None:
        return 0
    return int(np.argmin(np.abs(np.array(choice.values) - choice.start)))


def _gain(output: Array, velocity: Array) -> float:
    """The least-squares scale. It stays positive, so that chance never turns a decoder round."""
    known = known_rows(velocity)
    power = (output[known] ** 2).sum()
    return max(float((output[known] * velocity[known]).sum() / power), 1e-3) if power else 1.0


class _Folds:
    """Runs each fold through the model of the others."""

    _SOLVE_ONLY = ("regularization", "weighting", "significance", "gain", "spread")

    def __init__(self, method: LinearMethod, data: Dataset) -> None:
        self._method, self._data = method, data
        self._key: Settings | None = None
        self._moments: tuple[Moments, list[Moments]] = {}, []
        # A fold is run with the whole of its stretches, as the filter remembers their start.
        stretch = np.cumsum(data.age == 0)
        large = data.inputs.nbytes > _LARGEST_COPY_BYTES
        self._runs = []
        for fold in range(data.n_folds):
            rows = np.isin(stretch, stretch[data.fold == fold])
            run_rows = slice(None) if rows.mean() > 0.5 or large else rows
            self._runs.append((data.inputs[run_rows], data.age[run_rows], data.fold[run_rows]))

    def moments(self, settings: Settings) -> tuple[Moments, list[Moments]]:
        key = {name: value for name, value in settings.items() if name not in self._SOLVE_ONLY}
        if key != self._key:
            self._moments = {}, []  # free the old ones first
            folds = self._method.moments(self._data, settings)
            self._key, self._moments = key, (total(folds), folds)
        return self._moments

    def held_out(self, settings: Settings) -> Array:
        data = self._data
        whole, folds = self.moments(settings)
        output = np.zeros(data.velocity.shape)
        for index, (own, (inputs, age, fold)) in enumerate(zip(folds, self._runs, strict=True)):
            others = {name: whole[name] - own[name] for name in whole}
            if len(age) and others["n"] > 0:
                model = self._method.solve(others, settings, data.bin_s, data.dims)
                output[data.fold == index] = run(model, inputs, age)[fold == index]
        return output
