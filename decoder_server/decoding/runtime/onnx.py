"""A lab's own model, kept as the bytes of its ONNX file."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.runtime.linear import Runner, Sizes
from decoder_server.decoding.runtime.onnx_session import Session, SessionApart
from decoder_server.errors import UserError

_SESSIONS: WeakKeyDictionary["OnnxModel", Session | SessionApart] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class OnnxModel(Sizes):
    """output, state = graph(B·features + c, state), and velocity = C·output.

    Until a channel is masked, B and c have no rows, and the graph takes the features as they are.
    """

    graph: Array  # bytes
    B: Array  # N × N, or 0 × N
    c: Array  # N, or 0
    C: Array  # D × D
    initial: Array  # zeros in the shape of the graph's state; empty if it has none

    def __post_init__(self) -> None:
        rows, dims = len(self.c), len(self.C)
        fits = self.B.ndim == 2 and self.B.shape in ((0, self.n_channels), (rows, rows))
        fits = fits and self.c.shape == self.B.shape[:1] and self.C.shape == (dims, dims)
        if not (fits and self.graph.dtype == np.uint8 and np.ndim(self.initial)):
            raise ValueError("the ONNX model's arrays do not fit together")

    def start(self) -> Runner:
        return _OnnxRunner(self)

    def load_apart(self) -> SessionApart:
        """Have every runner from now on use a process of its own. This waits for it to start."""
        session = _SESSIONS[self] = SessionApart(self.graph.tobytes(), self.initial.shape)
        return session

    @property
    def lost(self) -> bool:
        """Whether a step found that its process had ended."""
        session = _SESSIONS.get(self)
        return isinstance(session, SessionApart) and session.ended

    def step(self, features: Array, state: Array) -> tuple[Array, Array]:
        """The graph's output and next state, in the shapes that it gives them."""
        if (session := _SESSIONS.get(self)) is None:
            session = _SESSIONS[self] = Session(self.graph.tobytes(), self.initial.shape)
        return session.step(self.B @ features + self.c if len(self.c) else features, state)


class _OnnxRunner:
    state: Array

    def __init__(self, model: OnnxModel) -> None:
        self._model = model
        self.reset()

    def step(self, features: Array) -> list[float]:
        model = self._model
        output, state = model.step(features, self.state)
        if output.size != model.dims or state.size != self.state.size:
            raise UserError("The ONNX model's output has changed its shape.")
        self.state = state.ravel()
        velocity: list[float] = (model.C @ output.ravel()).tolist()
        return velocity

    def reset(self) -> None:
        self.state = self._model.initial.ravel()
