"""What runs on every bin. It needs numpy alone, because the engine imports it."""

from dataclasses import dataclass
from typing import Protocol

from decoder_server.blocks.block import Array


class Runner(Protocol):
    """A model with its memory of past bins."""

    state: Array  # flat; all that the runner remembers

    def step(self, features: Array) -> list[float]:
        """N features of one bin, of any real type, to a velocity of D floats."""

    def reset(self) -> None:
        """Forget every past bin."""


class Model(Protocol):
    """A frozen dataclass of float arrays, which are what a decoder file stores."""

    @property
    def n_channels(self) -> int: ...

    @property
    def dims(self) -> int: ...

    def start(self) -> Runner: ...


class Sizes:
    """Every model takes its features through B, and gives its velocity through C."""

    B: Array
    C: Array

    @property
    def n_channels(self) -> int:
        return int(self.B.shape[1])

    @property
    def dims(self) -> int:
        return len(self.C)


@dataclass(frozen=True, eq=False)
class LinearModel(Sizes):
    """state = A·state + B·features + c, and velocity = C·state, with a state of K numbers."""

    A: Array  # K × K
    B: Array  # K × N
    c: Array  # K
    C: Array  # D × K
    initial: Array  # K, the state after a reset

    def __post_init__(self) -> None:
        k = len(self.c)
        shapes = (self.A.shape, self.B.shape[:-1], self.c.shape, self.C.shape[1:])
        if shapes != ((k, k), (k,), (k,), (k,)) or self.initial.shape != (k,):
            raise ValueError("the model's arrays do not fit together")

    def start(self) -> Runner:
        return _LinearRunner(self)


class _LinearRunner:
    def __init__(self, model: LinearModel) -> None:
        self._model = model
        self.state = model.initial.copy()

    def step(self, features: Array) -> list[float]:
        model = self._model
        self.state = model.A @ self.state + model.B @ features + model.c
        velocity: list[float] = (model.C @ self.state).tolist()
        return velocity

    def reset(self) -> None:
        self.state = self._model.initial.copy()
