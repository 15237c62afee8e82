"""A decoder from a lab's own model, as PyTorch and scikit-learn export it to ONNX."""

import math
import threading
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import psutil

from decoder_server.blocks.block import MAX_DIMS, Array, Block
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.fitting.scores import known_rows
from decoder_server.decoding.runtime.onnx import OnnxModel
from decoder_server.decoding.runtime.onnx_session import NUMBER_TYPES, Session, open_session
from decoder_server.errors import UserError

_TRIED_BINS, _FEWEST_BINS = 2000, 15  # a state that grows by 5% a bin overflows within the first
_TRIED_S, _HUNG_S = 1.0, 10.0
_CLOCK_TICK_S = 0.02  # what a process's CPU time may be short by
_MOST_CHANNELS, _LARGEST_STATE = 65_536, 1_000_000
_FORM = (
    "A model takes 'counts' (float32, 1 × N) and gives 'velocity' (1 × D). A recurrent one also "
    "takes 'state' and gives 'next_state', each as one tensor."
)


def adopt(
    model: bytes | str | Path, bin_s: float, lead_s: float = 0.0, block: Block | None = None
) -> Decoder:
    """A decoder from an ONNX file or its bytes, which was trained on bins of `bin_s`.

    `lead_s` is how far its output runs ahead of the movement. A `block` of counts gives the
    channels their names and means, which masking and baseline tracking need.
    """
    if not 1e-4 <= bin_s <= 10:
        raise UserError(f"The bin width must be from 0.1 ms to 10 s; got {bin_s * 1000:g} ms.")
    if not 0 <= lead_s <= 10:
        raise UserError(f"The lead must be from 0 to 10 s; got {lead_s:g} s.")
    graph = model if isinstance(model, bytes) else _read(Path(model))
    n_channels, state_shape = _signature(open_session(graph), block)
    names, mean = _channels(n_channels, bin_s, block)
    initial = np.zeros(state_shape)
    dims = _dims(Session(graph, state_shape).step(mean, initial)[0])
    unmasked = np.zeros((0, n_channels)), np.zeros(0)
    own = OnnxModel(np.frombuffer(graph, np.uint8), *unmasked, np.eye(dims), initial)
    decoder = Decoder("onnx", float(bin_s), float(lead_s), own, names, mean)
    return replace(decoder, info={"origin": "adoption", "cost_per_bin_s": vet(decoder)})


def vet(decoder: Decoder) -> float:
    """Run an ONNX decoder as the engine would, and refuse it or give a step's time in seconds."""
    assert isinstance(decoder.model, OnnxModel)
    model = replace(decoder.model)  # a twin, whose process ends with it
    process = model.load_apart().process
    watchdog = threading.Timer(_HUNG_S, process.kill)
    watchdog.start()
    try:
        began_s = _cpu_s(process.pid)
        times_s = _step_times_s(model, decoder.mean)
        # On a busy machine the clock also counts waiting, which is no fault of the model's.
        cpu_s = _cpu_s(process.pid) - began_s + _CLOCK_TICK_S
        step_s = min(float(np.median(times_s)), cpu_s / len(times_s))
    except UserError:
        if not watchdog.finished.is_set():
            raise
        step_s = math.inf
    finally:
        watchdog.cancel()
    if step_s > decoder.bin_s / 2:
        taken = f"{step_s * 1000:.3g} ms" if math.isfinite(step_s) else "far too long"
        raise UserError(
            f"The model is too slow: a step takes {taken} on one thread, and may take at most "
            f"half a bin, {decoder.bin_s * 500:g} ms. Use a smaller model, or wider bins."
        )
    return step_s


def _cpu_s(pid: int) -> float:
    return float(sum(psutil.Process(pid).cpu_times()[:2]))


def _read(path: Path) -> bytes:
    if not path.is_file():
        raise UserError(f"The model file {path} does not exist.")
    graph = path.read_bytes()
    if graph.startswith((b"PK\x03\x04", b"\x80\x04", b"\x80\x05")):
        raise UserError(
            f"{path} is a checkpoint, an archive or a pickle, not an ONNX file. Export the model "
            f"with torch.onnx.export or skl2onnx.to_onnx."
        )
    return graph


def _signature(session: Any, block: Block | None) -> tuple[int, tuple[int, ...]]:
    """The number of channels, and the shape of the state: (0,) if there is none."""
    inputs = {port.name: port for port in session.get_inputs()}
    outputs = [port.name for port in session.get_outputs()]
    plain = len(inputs) == 1 and (len(outputs) == 1 or "velocity" in outputs)
    recurrent = set(inputs) == {"counts", "state"} and {"velocity", "next_state"} <= set(outputs)
    if not (recurrent or (plain and "next_state" not in outputs)):
        raise UserError(f"The model takes {list(inputs)} and gives {outputs}. {_FORM}")
    for port in inputs.values():
        if port.type not in NUMBER_TYPES:
            raise UserError(f"The model's input {port.name!r} has the type {port.type}. {_FORM}")

    counts = inputs["counts"] if recurrent else next(iter(inputs.values()))
    sizes = _sizes(counts)
    if len(sizes) != 2 or sizes[0] not in (1, None) or (sizes[1] or 1) > _MOST_CHANNELS:
        raise UserError(f"The model's input {counts.name!r} has the shape {counts.shape}. {_FORM}")
    n_channels = sizes[1] or (block.n_channels if block else None)
    if n_channels is None:
        raise UserError(
            f"The shape of the model's input, {counts.shape}, does not say how many channels it "
            f"takes. Export it with a fixed number, or give a block of its counts."
        )
    state_shape = tuple(size or 1 for size in _sizes(inputs["state"])) if recurrent else (0,)
    if not state_shape or math.prod(state_shape) > _LARGEST_STATE:
        raise UserError(
            f"The model's state has the shape {list(state_shape)}. It needs at least one axis, "
            f"and at most {_LARGEST_STATE:,} numbers."
        )
    return n_channels, state_shape


def _sizes(port: Any) -> list[int | None]:
    """None for an axis of any size, as a batch axis usually is."""
    return [size if isinstance(size, int) and size > 0 else None for size in port.shape]


def _channels(n_channels: int, bin_s: float, block: Block | None) -> tuple[list[str], Array]:
    """Their names and their means, which are zero if unknown."""
    if block is None:
        return [f"ch{i}" for i in range(n_channels)], np.zeros(n_channels)
    if block.n_channels != n_channels or not np.isclose(block.bin_s, bin_s, rtol=1e-3):
        raise UserError(
            f"The block has {block.n_channels} channels in bins of {block.bin_s * 1000:g} ms, and "
            f"the model {n_channels} in bins of {bin_s * 1000:g} ms. Give a block that matches."
        )
    if not (known := known_rows(block.counts)).any():
        raise UserError("The block has no bin whose counts are all finite. Give another.")
    return block.channel_names, block.counts[known].mean(axis=0, dtype=float)


def _dims(velocity: Array) -> int:
    """From a real output: skl2onnx declares one column, and turns an MLP's row into one."""
    if velocity.ndim != 2 or 1 not in velocity.shape or not 1 <= velocity.size <= MAX_DIMS:
        raise UserError(
            f"The model's output has the shape {list(velocity.shape)}. It must be a velocity of "
            f"1 × D, with D from 1 to {MAX_DIMS}."
        )
    return int(velocity.size)


def _step_times_s(model: OnnxModel, mean: Array) -> list[float]:
    """Refuses a model whose output is wrong on any of these steps."""
    state, times, began = model.initial, list[float](), perf_counter()
    for what, counts in _trial_counts(mean):
        start = perf_counter()
        velocity, state = model.step(counts, state)
        times.append(perf_counter() - start)
        if _dims(velocity) != model.dims:
            raise UserError(f"The model's output does not keep to the shape 1 × {model.dims}.")
        if state.shape != model.initial.shape:
            shapes = f"{list(state.shape)}, and its state {list(model.initial.shape)}"
            raise UserError(f"The model's next_state has the shape {shapes}. They must agree.")
        if not (np.isfinite(velocity).all() and np.isfinite(state).all()):
            raise UserError(
                f"The model's output is not finite in step {len(times)}, on {what}. Look for NaN "
                f"weights, a logarithm of zero, a division by zero or a state that grows."
            )
        if len(times) >= _FEWEST_BINS and perf_counter() - began > _TRIED_S:
            break
    return times


def _trial_counts(mean: Array) -> Iterator[tuple[str, Array]]:
    """Bins that any array gives sooner or later, each with its description."""
    rng = np.random.default_rng(0)
    usual = np.clip(mean, 0, 1e6) if mean.any() else np.ones(len(mean))
    for i in range(_TRIED_BINS):
        if i % 100 == 5:
            yield "a bin with no spikes", np.zeros(len(mean))
        elif i % 100 == 10:
            yield "a burst of spikes", rng.poisson(4 * usual)
        else:
            yield "ordinary counts", rng.poisson(usual)
