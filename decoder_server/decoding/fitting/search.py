"""Choosing a method's options by their cross-validated score."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting.dataset import Dataset

Progress = Callable[[float, str], None]
Result = TypeVar("Result")

_WORTHWHILE = 2e-4  # a smaller rise in R² is not worth another step
_MAX_AIMED_SMOOTHING_S = 0.25


@dataclass(frozen=True)
class Choice:
    """The values that an option may take, in order, and about where the search starts."""

    values: list[Any]
    start: float | None = None  # None for names, which have no order
    delays: int = 0  # 1 if more of it makes the output later; -1 if it allows for that


def leads(data: Dataset) -> Choice:
    longest = min(data.bins(0.3), int(data.age.max()) // 2)
    bins = range(0, longest + 1, max(data.bins(0.02), 1))
    return Choice([round(b * data.bin_s, 9) for b in bins], 0.0 if data.aimed else 0.1, delays=-1)


def smoothings(data: Dataset, start: float, longest_s: float = 1.0) -> Choice:
    # Aim holds still through a trial, so a score always favours more smoothing than a subject
    # could steer with.
    longest_s = _MAX_AIMED_SMOOTHING_S * longest_s if data.aimed else longest_s
    values = [0.0, 0.02, 0.04, 0.06, 0.09, 0.13, 0.18, 0.25, 0.35, 0.5, 0.7, 1.0, 2.0, 4.0, 8.0]
    usable = [s for s in values if s <= longest_s and (data.age.any() or not s)]
    return Choice(usable, start, delays=1)


def penalties(start: float) -> Choice:
    return Choice([0.001, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 1000.0], start)


def starts(choices: dict[str, Choice]) -> dict[str, Any]:
    return {name: choice.values[_start(choice)] for name, choice in choices.items()}


def best(
    attempt: Callable[[Mapping[str, Any]], tuple[float, Result]],
    choices: dict[str, Choice],
    progress: Progress,
) -> Result:
    """`attempt` takes a value for each option, and gives its score and its result."""
    scores: dict[tuple[int, ...], float] = {}
    results: list[Result] = []

    def score(point: tuple[int, ...]) -> float:
        places = dict(zip(choices, point, strict=True))
        if not all(0 <= i < len(choices[name].values) for name, i in places.items()):
            return -np.inf
        if point not in scores:
            progress(1 - 0.95 ** len(scores), "Cross-validating")
            value, result = attempt({name: choices[name].values[i] for name, i in places.items()})
            if not scores or value > max(scores.values()):
                results[:] = [result]
            scores[point] = value
        return scores[point]

    _climb(score, list(choices.values()))
    return results[0]


def _climb(score: Callable[[tuple[int, ...]], float], choices: list[Choice]) -> None:
    """Walk along one option at a time while the score rises, until none does."""
    point = np.array([_start(choice) for choice in choices], int)
    highest, before = score(tuple(point)), -np.inf
    while highest > before:
        before = highest
        for step in _steps(choices):
            # Both ways may rise, and the first is not always the way to the top.
            move = max((step, -step), key=lambda move: score(tuple(point + move)))
            while (value := score(tuple(point + move))) > highest + _WORTHWHILE:
                point, highest = point + move, value


def _steps(choices: list[Choice]) -> list[Array]:
    axes = np.eye(len(choices), dtype=int)
    steps = list(axes)
    for axis, choice in zip(axes, choices, strict=True):
        if choice.start is None:
            steps += [far * axis for far in range(2, len(choice.values))]
    trade = np.array([-choice.delays for choice in choices])
    if np.count_nonzero(trade) > 1:  # smoothing and lead make up for each other
        steps.append(trade)
    return steps


def _start(choice: Choice) -> int:
    if choice.start is None:
        return 0
    return int(np.argmin(np.abs(np.array(choice.values) - choice.start)))
