"""Lay a recipe out as the arrays that the kernel works on."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import butter

from decoder_server.blocks.block import Array
from decoder_server.rigs.voltage.options import MAX_ORDER, Reference, Signal, VoltageOptions
from decoder_server.rigs.voltage.recipe import Recipe

INT16_RAIL = 32_764  # Blackrock's; other amplifiers reach 32,767
SETTLE_PERIODS = 5  # of the band's lower edge: by then a step from rail to rail has rung out
REFRACTORY_S = 0.001
MIN_BLANK_CHANNELS = 3
CACHE_LINE = 64
WIDTH = 256  # channels in a tile, so that its state stays in the first-level cache
STUCK_SAMPLES = 16  # this many equal samples in a row are not noise
LOUD_THRESHOLDS = 10  # a filtered value of this many thresholds may be a swing from rail to rail
CLIPPED_SHARE = 1 / 3  # and is one, if this much of its frame lies at the frame's extremes

# One record, so that the compiler knows that no two of these overlap.
TILE = np.dtype(
    [
        ("delays", "f4", (2 * MAX_ORDER, WIDTH)),  # of the filter's sections
        ("offset", "f4", WIDTH),  # taken off the input, so the filter starts at rest; NaN if unset
        ("gain", "f4", WIDTH),  # 0 for a channel that is left out
        ("threshold", "f4", WIDTH),
        ("peak", "f4", WIDTH),  # the frame's largest input
        ("swing", "f4", WIDTH),  # about the frame's largest output, before the reference
        ("trough", "f4", WIDTH),  # the frame's lowest output
        ("energy", "f4", WIDTH),
        ("stuck", "i4", WIDTH),
        ("muted_for", "i4", WIDTH),  # frames
        ("below", "i4", WIDTH),  # whether the last sample was under the threshold
        ("refractory", "i4", WIDTH),  # samples until a crossing counts again
        ("first", "i8"),  # channel
        ("width", "i8"),
        ("group", "i8", 2),  # the first tile of its average, and the one after the last
        ("padding", "i8", 4),  # to a whole number of cache lines
    ]
)
# What became of a channel in a frame.
QUIET, BUSY, MUTED, SILENT = range(4)
# Frames blanked since the start; frames of the open bin with no signal; whether the last had none.
BLANKED, DROPPED, DROPPING = range(3)


class Constants(NamedTuple):
    sections: tuple[tuple[np.float32, ...], ...]  # b2, a1 and a2 of each; b0 is 1 and b1 is 0
    rail: np.float32  # an input of this size has saturated
    settle_frames: int  # for how long the filter rings after a step
    refractory_samples: int
    blank_channels: int  # this many busy channels are an artifact


class Work(NamedTuple):
    """For F frames at a time, of at most L samples, on N channels in K tiles."""

    tiles: Array  # K of TILE
    filtered: Array  # F × L × N
    referenced: Array  # F × L × N, the same array unless a regression stands between
    sums: Array  # F × K × (L + 1): over a tile's channels, and last how many took part
    averages: Array  # K × (L + 1)
    states: Array  # F × N, QUIET to SILENT
    crossings: Array  # F × N
    energies: Array  # F × N


class Totals(NamedTuple):
    crossings: Array  # N, of the open bin
    energy: Array  # N, of the open bin
    usual_power: Array  # N, which stands in for a frame that is muted or blanked
    muted_frames: Array  # N, since the start
    frames: Array  # BLANKED to DROPPING


def design(options: VoltageOptions, rate_hz: float) -> Array:
    """The Butterworth band-pass, as SciPy's second-order sections."""
    band = options.low_hz, options.high_hz
    return np.asarray(butter(options.order, band, "bandpass", fs=rate_hz, output="sos"))


def work(recipe: Recipe, signal: Signal, frames: int, frame_samples: int) -> Work:
    sos, n = design(recipe.options, signal.rate_hz), recipe.n_channels
    tiles = _tiles(recipe, signal.gain_uv * sos[:, 0].prod() * (recipe.rms_uv != 0))
    filtered = _aligned((frames, frame_samples, n), np.float32)
    return Work(
        tiles,
        filtered,
        referenced=_aligned(filtered.shape, np.float32) if recipe.weights else filtered,
        sums=np.zeros((frames, len(tiles), frame_samples + 1), np.float32),
        averages=np.zeros((len(tiles), frame_samples + 1), np.float32),
        states=np.zeros((frames, n), np.int32),
        crossings=np.zeros((frames, n), np.int32),
        energies=np.zeros((frames, n), np.float32),
    )


def reset(work: Work) -> None:
    for field in ("delays", "muted_for", "below", "refractory"):
        work.tiles[field] = 0
    work.tiles["offset"] = np.nan


def totals(recipe: Recipe) -> Totals:
    n = recipe.n_channels
    return Totals(
        crossings=np.zeros(n, np.int32),
        energy=np.zeros(n, np.float32),
        usual_power=np.square(recipe.rms_uv, dtype=np.float32),
        muted_frames=np.zeros(n, np.int64),
        frames=np.zeros(3, np.int64),
    )


def constants(
    recipe: Recipe, signal: Signal, dtype: np.dtype[Any], frame_samples: int
) -> Constants:
    options, live = recipe.options, int(np.count_nonzero(recipe.rms_uv))
    blank = math.ceil(options.blank * live) if options.blank else live + 1
    # Half of the zeros lie at 1 and half at -1. One of each makes a numerator of (1, 0, -1).
    sections = np.zeros((MAX_ORDER, 3), np.float32)  # a section of zeros passes its input on
    sections[: options.order, 0] = -1
    sections[: options.order, 1:] = design(options, signal.rate_hz)[:, 4:]
    return Constants(
        sections=tuple(map(tuple, sections)),
        rail=np.float32(INT16_RAIL if dtype == np.int16 else np.inf),
        settle_frames=math.ceil(SETTLE_PERIODS / options.low_hz * signal.rate_hz / frame_samples),
        refractory_samples=round(REFRACTORY_S * signal.rate_hz),
        blank_channels=max(blank, MIN_BLANK_CHANNELS),
    )


def _tiles(recipe: Recipe, gain: Array) -> Array:
    """No tile straddles two groups that are averaged."""
    averaged, n = recipe.options.reference == Reference.AVERAGE, recipe.n_channels
    layout: list[tuple[slice, tuple[int, int]]] = []
    for span in recipe.options.spans(n) if averaged else [slice(0, n)]:
        firsts = range(span.start, span.stop, WIDTH)
        group = (len(layout), len(layout) + len(firsts)) if averaged else (0, 0)
        layout += [(slice(first, min(first + WIDTH, span.stop)), group) for first in firsts]
    tiles = _aligned((len(layout),), TILE)
    for tile, (own, group) in zip(tiles, layout, strict=True):
        width = own.stop - own.start
        tile["first"], tile["width"], tile["group"] = own.start, width, group
        tile["gain"][:width] = gain[own]
        tile["threshold"][:width] = recipe.threshold_uv[own]
    return tiles


def _aligned(shape: tuple[int, ...], dtype: Any) -> Array:
    """Zeros that begin on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % CACHE_LINE
    return np.asarray(memory[start : start + size].view(dtype)).reshape(shape)
