"""The arithmetic of the extractor, compiled by Numba.

Time is cut into frames of about a millisecond, on the sample clock, and channels into tiles. A
frame is always computed whole and in the same order, so neither packets nor threads change a bit
of the result. Inner loops run over a tile's channels, which is what the compiler vectorises. Their
indices are unsigned, as Numba's test for a negative index would prevent that.

The filter comes before the reference. Both are linear, so the result is the same, and a channel
that saturates can then leave the reference without its offset making a step in all the others.

Numba's cache follows this file alone: touch it after changing a constant that it imports.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numba.extending import register_jitable

from decoder_server.blocks.block import Array
from decoder_server.rigs.voltage.options import MAX_ORDER
from decoder_server.rigs.voltage.workspace import (
    BLANKED,
    BUSY,
    CLIPPED_SHARE,
    DROPPED,
    DROPPING,
    LOUD_THRESHOLDS,
    MUTED,
    QUIET,
    SILENT,
    STUCK_SAMPLES,
    Constants,
    Totals,
    Work,
)

HUGE = 1e15  # a larger value would overflow float32 when it is squared
# Not all of fastmath, which would assume away the checks for NaN.
_FLAGS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
Function = TypeVar("Function")


def compiled(function: Any) -> Any:
    try:
        return njit(cache=True, nogil=True, **_FLAGS)(function)
    except RuntimeError:  # no folder can be written, so there is no cache
        return njit(nogil=True, **_FLAGS)(function)


def part(**flags: Any) -> Callable[[Function], Function]:
    """For what only compiled code calls. With no wrapper for Python, it compiles sooner."""
    return cast(Callable[[Function], Function], register_jitable(**_FLAGS | flags))


@compiled
def sweep(raw: Array, edges: Array, fields: tuple[Any, Any, Any]) -> None:
    """Take each frame from voltage to the bin's totals while it is in the cache.

    `fields` are Work, Totals and Constants as plain tuples, which Numba takes in 4 µs less.
    """
    work, totals, constants = Work(*fields[0]), Totals(*fields[1]), Constants(*fields[2])
    for frame in range(len(edges) - 1):
        own = edges[frame : frame + 2]
        band_pass(raw, own, work, constants, 0, len(work.tiles))
        detect(own, work, constants, 0, len(work.tiles))
        tally(own, work, totals, constants)


@compiled
def band_pass(
    raw: Array, edges: Array, work: Work, constants: Constants, first_tile: int, stop_tile: int
) -> None:
    """Filter some tiles. Frame f is the rows of `raw` (T × N) from edges[f] to edges[f + 1]."""
    for k in range(first_tile, stop_tile):
        tile = work.tiles[k]
        for f in range(len(edges) - 1):
            frame, filtered, sums = raw[edges[f] : edges[f + 1]], work.filtered[f], work.sums[f, k]
            _filter(frame, tile, constants.sections, filtered)
            _find_clipped(frame, tile, filtered)
            sums[-1] = _mute(frame, tile, constants, filtered, work.states[f])
            if tile.group[1]:
                _add_channels(filtered, len(frame), tile, sums)


@part()
def _filter(frame: Array, tile: Any, sections: Any, filtered: Array) -> None:
    first, width, samples = np.uint64(tile.first), tile.width, len(frame)
    unset = 0
    for c in range(width):
        tile.peak[c] = 0
        unset += np.isnan(tile.offset[c])
    for c in range(width if unset else 0):
        if np.isnan(tile.offset[c]):
            total = 0.0
            for t in range(samples):
                total += frame[t, tile.first + c]
            tile.offset[c] = total / samples
    # Two samples at a time: storing the delays costs more than the arithmetic.
    for t in range(0, samples - 1, 2):
        for c in range(width):
            channel = first + np.uint64(c)
            x, x_next = np.float32(frame[t, channel]), np.float32(frame[t + 1, channel])
            tile.peak[c] = max(tile.peak[c], abs(x), abs(x_next))
            x = (x - tile.offset[c]) * tile.gain[c]
            x_next = (x_next - tile.offset[c]) * tile.gain[c]
            for s in range(MAX_ORDER):
                near, far = tile.delays[2 * s, c], tile.delays[2 * s + 1, c]
                x, near, far = _section(x, near, far, sections[s])
                x_next, near, far = _section(x_next, near, far, sections[s])
                tile.delays[2 * s, c], tile.delays[2 * s + 1, c] = near, far
            filtered[t, channel], filtered[t + 1, channel] = x, x_next
    for c in range(width if samples % 2 else 0):
        channel = first + np.uint64(c)
        x = np.float32(frame[samples - 1, channel])
        tile.peak[c] = max(tile.peak[c], abs(x))
        x = (x - tile.offset[c]) * tile.gain[c]
        for s in range(MAX_ORDER):
            near, far = tile.delays[2 * s, c], tile.delays[2 * s + 1, c]
            x, tile.delays[2 * s, c], tile.delays[2 * s + 1, c] = _section(
                x, near, far, sections[s]
            )
        filtered[samples - 1, channel] = x


@part()
def _section(x: Any, near: Any, far: Any, coefficients: Any) -> Any:
    """One sample through a second-order section, in transposed direct form II, and its delays."""
    b2, a1, a2 = coefficients
    y = x + near
    return y, far - a1 * y, b2 * x - a2 * y


@part()
def _find_clipped(frame: Array, tile: Any, filtered: Array) -> None:
    """Give an infinite peak to a channel that swings between rails which its type does not show."""
    first, width, loud = np.uint64(tile.first), tile.width, 0
    for c in range(width):
        tile.swing[c] = 0
    for t in range(len(frame) - 1, -1, -4):  # the band is too narrow for a swing to hide between
        for c in range(width):
            tile.swing[c] = max(tile.swing[c], abs(filtered[t, first + np.uint64(c)]))
    for c in range(width):
        loud += tile.swing[c] > -LOUD_THRESHOLDS * tile.threshold[c]
    for c in range(width if loud else 0):
        if tile.swing[c] > -LOUD_THRESHOLDS * tile.threshold[c]:
            samples, pinned = frame[:, tile.first + c], 0
            low = high = samples[0]
            for x in samples:
                low, high = min(low, x), max(high, x)
            for x in samples:
                pinned += (x == low) | (x == high)
            if pinned - 2 >= CLIPPED_SHARE * len(samples):  # any frame has two extremes
                tile.peak[c] = np.inf


@part()
def _mute(frame: Array, tile: Any, constants: Constants, filtered: Array, states: Array) -> int:
    """Zero the channels that are stuck, saturated or not finite. Returns how many are left."""
    first, width, last = np.uint64(tile.first), tile.width, len(frame) - 1
    for c in range(width):
        tile.stuck[c] = len(frame) >= STUCK_SAMPLES
    for t in range(max(len(frame) - STUCK_SAMPLES, 0), last):
        for c in range(width):
            channel = first + np.uint64(c)
            tile.stuck[c] &= frame[t, channel] == frame[last, channel]
    left = 0
    for c in range(width):
        railed = tile.peak[c] >= constants.rail
        silent = (tile.stuck[c] != 0) | (not abs(tile.delays[-2, c]) < HUGE)
        muted_for = constants.settle_frames if railed | silent else tile.muted_for[c]
        live = (muted_for == 0) & (tile.gain[c] != 0)
        tile.muted_for[c], tile.stuck[c] = max(muted_for - 1, 0), silent
        states[first + np.uint64(c)] = SILENT if silent & (not railed) else QUIET if live else MUTED
        left += live
    for c in range(width if left < width else 0):
        if tile.stuck[c]:  # start afresh, which also keeps a decay from slow, denormal numbers
            tile.delays[:, c] = 0
            tile.offset[c] = np.nan
        if states[tile.first + c] != QUIET:
            filtered[:, tile.first + c] = 0
    return left


@part(fastmath={"reassoc"})
def _add_channels(filtered: Array, samples: int, tile: Any, sums: Array) -> None:
    first = np.uint64(tile.first)
    for t in range(samples):
        total = np.float32(0)
        for c in range(tile.width):
            total += filtered[t, first + np.uint64(c)]
        sums[t] = total


@compiled
def detect(edges: Array, work: Work, constants: Constants, first_tile: int, stop_tile: int) -> None:
    """Take the average off some tiles, and find each channel's energy and crossings."""
    for k in range(first_tile, stop_tile):
        tile, average = work.tiles[k], work.averages[k]
        for f in range(len(edges) - 1):
            _average(work.sums[f, tile.group[0] : tile.group[1]], average)
            frame = work.referenced[f, : edges[f + 1] - edges[f]]
            _measure(frame, average, tile, work.states[f], work.energies[f])
            _cross(frame, average, tile, constants, work.states[f], work.crossings[f])


@part()
def _average(sums: Array, average: Array) -> None:
    average[:] = 0
    for k in range(len(sums)):
        for t in range(len(average)):
            average[t] += sums[k, t]
    channels = average[-1]
    share = np.float32(1 / channels if channels > 1 else 0)  # one alone would cancel itself
    for t in range(len(average)):
        average[t] *= share


@part()
def _measure(frame: Array, average: Array, tile: Any, states: Array, energies: Array) -> None:
    first, width, samples = np.uint64(tile.first), tile.width, np.float32(len(frame))
    for c in range(width):
        tile.energy[c] = tile.trough[c] = 0
    for t in range(len(frame)):
        common = average[t]
        for c in range(width):
            y = frame[t, first + np.uint64(c)] - common
            tile.energy[c] += y * y
            tile.trough[c] = min(tile.trough[c], y)
    for c in range(width):
        channel, threshold = first + np.uint64(c), tile.threshold[c]
        # The energy shows the positive half of an artifact.
        busy = (tile.trough[c] < threshold) | (tile.energy[c] > samples * threshold * threshold)
        states[channel] = max(states[channel], busy)
        energies[channel] = tile.energy[c]


@part()
def _cross(
    frame: Array, average: Array, tile: Any, constants: Constants, states: Array, crossings: Array
) -> None:
    """Few channels reach their threshold in a frame, and only those are followed in time."""
    first, width, samples = np.uint64(tile.first), tile.width, len(frame)
    for c in range(width):
        channel = first + np.uint64(c)
        if states[channel] == BUSY:
            count, below, free_at = 0, tile.below[c] != 0, tile.refractory[c]
            for t in range(samples):
                was_below, below = below, frame[t, channel] - average[t] < tile.threshold[c]
                if below and not was_below and t >= free_at:
                    count, free_at = count + 1, t + constants.refractory_samples
            crossings[channel], tile.below[c], tile.refractory[c] = count, below, free_at
    for c in range(width):
        tile.below[c] &= states[first + np.uint64(c)] == BUSY
        tile.refractory[c] = max(tile.refractory[c] - samples, 0)


@compiled
def tally(edges: Array, work: Work, totals: Totals, constants: Constants) -> None:
    """Add frames to the open bin, but for what is muted or blanked."""
    crossings, energy, usual_power, muted_frames, frames = totals
    for f in range(len(edges) - 1):
        states, samples = work.states[f], np.float32(edges[f + 1] - edges[f])
        busy = live = silent = 0
        for c in range(len(states)):
            busy += states[c] == BUSY
            live += states[c] < MUTED
            silent += (states[c] == SILENT) & (usual_power[c] != 0)
        blanked = busy >= constants.blank_channels
        frames[BLANKED] += blanked
        # A dropout lasts until some channel has settled again.
        frames[DROPPING] = not live and (silent > 1 or frames[DROPPING] != 0)
        frames[DROPPED] += frames[DROPPING]
        for c in range(len(states)):
            kept = (states[c] < MUTED) & (not blanked)
            found, measured = work.crossings[f, c], work.energies[f, c]
            crossings[c] += found if kept & (states[c] == BUSY) else 0
            energy[c] += measured if kept else usual_power[c] * samples
        for c in range(len(states) if live else 0):
            muted_frames[c] += states[c] >= MUTED
