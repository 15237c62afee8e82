"""Samples that lie one after another: .npy, and binary files with no header."""

from pathlib import Path
from typing import Any

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.errors import UserError
from decoder_server.rigs.voltage.files.raw import Layout, RawFile, Stretch
from decoder_server.rigs.voltage.options import Signal

MOST_COLUMNS = 16_384  # no array has more channels, so a longer side is time


def open_npy(path: Path, layout: Layout) -> RawFile:
    with path.open("rb") as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, by_channel, dtype = read(file)
        offset = file.tell()
    if dtype.kind not in "uif" or len(shape) not in (1, 2) or not all(shape):
        raise UserError(
            f"{path.name} has the shape {shape} and the type {dtype}. "
            f"Save numbers, a row a sample and a column a channel."
        )
    samples, channels = (*shape, 1)[:2]
    notes = []
    if channels > max(samples, MOST_COLUMNS):
        samples, channels, by_channel = channels, samples, not by_channel
        notes.append(f"Took the {channels} rows of {path.name} for its channels.")
    size, expected = path.stat().st_size - offset, samples * channels * dtype.itemsize
    if size != expected:
        raise UserError(
            f"{path.name} is cut short or damaged: it has {size:,} bytes, not the {expected:,} of "
            f"a whole number of {samples:,} samples on {channels} channels. Copy it again."
        )
    if layout.rate_hz is None:
        raise UserError(f"{path.name} does not say its sampling rate. Give it with --rate-hz.")
    stretch = _stretch(path, offset, dtype, (samples, channels), by_channel)
    return RawFile(Signal(layout.rate_hz, np.ones(channels)), [stretch], notes)


def open_binary(path: Path, layout: Layout) -> RawFile:
    """All channels of the first sample, then all of the second."""
    if layout.rate_hz is None or layout.channels is None:
        raise UserError(
            f"{path.name} has no header. Give --rate-hz and --channels, and --dtype unless it is "
            f"int16. A SpikeGLX file needs its .meta beside it instead."
        )
    usual = "float32" if path.suffix.lower() == ".f32" else "int16"
    try:
        dtype = np.dtype(layout.dtype or usual)
    except (TypeError, SyntaxError):
        dtype = np.dtype(object)
    if dtype.kind not in "uif":
        raise UserError(f"--dtype takes a type such as int16 or float32; got {layout.dtype}.")
    samples = whole_samples(path, layout.channels, dtype, "Check --channels and --dtype.")
    stretch = _stretch(path, 0, dtype, (samples, layout.channels), by_channel=False)
    notes = [] if layout.dtype else [f"Took {path.name} for {usual}; --dtype names another."]
    return RawFile(Signal(layout.rate_hz, np.ones(layout.channels)), [stretch], notes)


def whole_samples(path: Path, channels: int, dtype: np.dtype[Any], cure: str) -> int:
    size = path.stat().st_size
    samples, over = divmod(size, channels * dtype.itemsize)
    if over:
        raise UserError(
            f"{path.name} is not a whole number of samples: its {size:,} bytes are {samples:,} "
            f"samples of {channels} channels of {dtype}, and {over} bytes over. {cure}"
        )
    return samples


def _stretch(
    path: Path, offset: int, dtype: np.dtype[Any], shape: tuple[int, int], by_channel: bool
) -> Stretch:
    samples, channels = shape

    def read(first: int, stop: int) -> Array:
        # Not a memory map, whose pages would count as ours until the system wants them back.
        with path.open("rb") as file:

            def run(start: int, count: int) -> Array:
                file.seek(offset + start * dtype.itemsize)
                return np.fromfile(file, dtype, count)

            if by_channel:
                return np.array([run(c * samples + first, stop - first) for c in range(channels)]).T
            return run(first * channels, (stop - first) * channels).reshape(-1, channels)

    return Stretch(0.0, samples, read)
