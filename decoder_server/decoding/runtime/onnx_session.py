"""One step of an ONNX graph in onnxruntime, here or in a process of its own.

Importing onnxruntime holds Python's lock for some 45 ms, whichever thread does it. So the engine
leaves the graph to a child process, which is this module run as a program.
"""

import contextlib
import pickle
import signal
import subprocess
import sys
import threading
import weakref
from typing import IO, Any

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.runtime.onnx_weights import has_outside_weights
from decoder_server.errors import UserError, require
from decoder_server.lifeline import take_stdin

NUMBER_TYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64}


class Session:
    """`step` takes N counts and the flat state, and gives the velocity and the next state."""

    def __init__(self, graph: bytes, state_shape: tuple[int, ...]) -> None:
        self._session, self._state_shape = open_session(graph), state_shape
        inputs, outputs = self._session.get_inputs(), self._session.get_outputs()
        self._types = {port.name: NUMBER_TYPES.get(port.type) for port in inputs}
        self._counts = inputs[0].name if len(inputs) == 1 else "counts"
        self._outputs = [outputs[0].name if len(outputs) == 1 else "velocity"]
        self._outputs += ["next_state"] * (len(inputs) > 1)

    def step(self, counts: Array, state: Array) -> tuple[Array, Array]:
        try:
            feed = {self._counts: counts.astype(self._types[self._counts])[None]}
            if len(self._outputs) > 1:
                feed["state"] = state.astype(self._types["state"]).reshape(self._state_shape)
            velocity, *later = self._session.run(self._outputs, feed)
            return np.asarray(velocity, float), np.asarray(later[0], float) if later else state
        except Exception as error:  # onnxruntime's errors have no base class of their own
            raise UserError(f"The ONNX model fails on a bin: {_reason(error)}") from error


def open_session(graph: bytes) -> Any:
    """An onnxruntime session on one thread, which reads no file."""
    try:
        outside = has_outside_weights(graph)
    except ValueError as error:
        raise UserError(f"The model cannot be read: {error}. Export it to ONNX again.") from None
    if outside:
        raise UserError(
            "The ONNX model keeps weights in outside files, which are never read. Export it as one "
            "file: give torch.onnx.export external_data=False, or run "
            "onnx.save(onnx.load('model.onnx'), 'whole.onnx')."
        )
    runtime = require("onnxruntime", "onnx", "An ONNX model")
    options = runtime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4  # its errors come as exceptions too
    options.add_session_config_entry("session.load_model_format", "ONNX")
    try:
        return runtime.InferenceSession(
            graph, options, providers=["CPUExecutionProvider"], enable_fallback=False
        )
    except Exception as error:
        raise UserError(f"onnxruntime cannot load the model: {_reason(error)}") from error


class SessionApart:
    """A `Session` in a child process, which ends when this object does, or this process."""

    def __init__(self, graph: bytes, state_shape: tuple[int, ...]) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        self.ended = False
        weakref.finalize(self, _dismiss, self.process)
        self._ask((graph, state_shape))

    def step(self, counts: Array, state: Array) -> tuple[Array, Array]:
        velocity, later = self._ask((_packed(counts), _packed(state)))
        return _unpacked(velocity), _unpacked(later)

    def _ask(self, question: object) -> Any:
        assert self.process.stdin and self.process.stdout
        try:
            _send(self.process.stdin, question)
            answer = pickle.load(self.process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.ended, answer = True, "The process that runs the ONNX model has ended."
        if isinstance(answer, str):
            raise UserError(answer)
        return answer


def _dismiss(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    with contextlib.suppress(RuntimeError):  # no thread starts while Python exits
        threading.Thread(target=process.communicate, daemon=True).start()


def _packed(array: Array) -> tuple[bytes, tuple[int, ...]]:
    """Several times quicker than pickling the array."""
    return array.astype(float, copy=False).tobytes(), array.shape


def _unpacked(packed: tuple[bytes, tuple[int, ...]]) -> Array:
    return np.frombuffer(packed[0]).reshape(packed[1])


def _send(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _reason(error: Exception) -> str:
    return " ".join(str(error).split(" : ")[-1].split())[:400]


def _serve(questions: IO[bytes], answers: IO[bytes]) -> None:
    """An answer that is text is a refusal."""
    try:
        session = Session(*pickle.load(questions))
    except UserError as error:
        _send(answers, str(error))
        return
    _send(answers, None)
    while True:
        counts, state = map(_unpacked, pickle.load(questions))
        try:
            _send(answers, [_packed(array) for array in session.step(counts, state)])
        except UserError as error:
            _send(answers, str(error))


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent
    with contextlib.suppress(EOFError, BrokenPipeError), np.errstate(all="ignore"):
        _serve(take_stdin(), sys.stdout.buffer)
