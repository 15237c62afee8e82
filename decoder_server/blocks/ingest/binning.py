"""Spike times to counts, narrow bins to wide ones, and samples to bins."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from decoder_server.blocks.block import Array, Block
from decoder_server.blocks.contents import compact

_EDGE = 1e-6  # in bins: 0.06 / 0.02 falls just short of 3
_GAP_STEPS = 2.5  # one dropped sample is bridged, two are a gap


def common_intervals(observed: Sequence[Array], invalid: Array | None = None) -> Array:
    """K × 2: the times that lie in every one of `observed` and not in `invalid`."""
    sets = [merged(intervals) for intervals in observed]
    if invalid is not None:
        sets.append(np.concatenate([[-np.inf], merged(invalid).ravel(), [np.inf]]).reshape(-1, 2))
    edges = np.concatenate(sets).ravel()
    change = np.tile([1, -1], len(edges) // 2)
    order = np.lexsort((change, edges))
    starts = np.flatnonzero(np.cumsum(change[order]) == len(sets))
    return np.column_stack([edges[order][starts], edges[order][starts + 1]])


def merged(intervals: Array) -> Array:
    """K × 2 in order, with intervals that touch or overlap made one."""
    intervals = intervals[intervals[:, 1] > intervals[:, 0]]
    if not len(intervals):
        return intervals
    starts, stops = intervals[np.argsort(intervals[:, 0])].T
    stops = np.maximum.accumulate(stops)
    apart = starts[1:] > stops[:-1] + 1e-9
    return np.column_stack([starts[np.r_[True, apart]], stops[np.r_[apart, True]]])


def whole_bins(intervals: Array, bin_s: float) -> Array:
    return np.asarray(np.floor((intervals[:, 1] - intervals[:, 0]) / bin_s + _EDGE))


def bin_spikes(
    trains: Sequence[Array], intervals: Array, bin_s: float, fractional: bool = False
) -> tuple[Array, Array, int]:
    """T × N counts, the end of each bin, and how many spikes lie in no whole bin.

    Bins start with each of the K × 2 intervals. A spike on an edge is in the later bin, if there
    is one. Trains are visited one at a time, so they can stay on disk.
    """
    sizes = whole_bins(intervals, bin_s).astype(np.int64)
    offsets = np.cumsum(sizes) - sizes
    owner = np.repeat(np.arange(len(sizes)), sizes)
    time = intervals[owner, 0] + (np.arange(len(owner)) - offsets[owner] + 1) * bin_s
    counts = np.zeros((len(time), len(trains)), np.float32 if fractional else np.uint8)
    outside = 0
    for channel, train in enumerate(trains):
        k = np.maximum(np.searchsorted(intervals[:, 0], train + _EDGE * bin_s, "right") - 1, 0)
        place = (train - intervals[k, 0]) / bin_s
        inside = (place >= -_EDGE) & (place <= sizes[k] + _EDGE) & (sizes[k] > 0)
        k, place = k[inside], place[inside]
        outside += len(train) - len(k)
        if fractional:
            column = _fractions(offsets[k] + place, k, len(time))
        else:
            rows = offsets[k] + np.minimum((place + _EDGE).astype(np.int64), sizes[k] - 1)
            column = compact(np.bincount(rows, minlength=len(time)))
            counts = counts.astype(np.promote_types(counts.dtype, column.dtype), copy=False)
        counts[:, channel] = column
    return counts, time, outside


def _fractions(places: Array, interval: Array, n_bins: int) -> Array:
    """The share of each interspike interval that falls in each bin; none spans a gap."""
    if len(places) < 2:
        return np.zeros(n_bins)
    order = np.lexsort((places, interval))
    elapsed = np.r_[0, np.cumsum(np.diff(interval[order]) == 0)]
    return np.diff(np.interp(np.arange(n_bins + 1), places[order], elapsed, left=0))


def widen(block: Block, factor: int) -> Block:
    """Sum each `factor` bins in a row. Other fields are as at the end of the wide bin."""
    runs = block.stretches(bridged=0)
    last = np.concatenate([np.arange(run.start + factor - 1, run.stop, factor) for run in runs])
    wide = block.take(last)
    counts = wide.counts.astype(float if wide.counts.dtype.kind == "f" else np.int64)
    for back in range(1, factor):
        np.add(counts, block.counts[last - back], out=counts, casting="unsafe")
    if block.decoded_click is not None:  # an event, which any of the narrow bins may hold
        clicks = [block.decoded_click[last - back] for back in range(factor)]
        wide = replace(wide, decoded_click=np.fmax.reduce(clicks))
    return replace(wide, counts=compact(counts), bin_s=round(block.bin_s * factor, 12))


def resample(values: Array, times: Array, at: Array, linear: bool) -> Array:
    """Rows of `values`, sampled at rising `times`, as they were `at` other times.

    Without `linear`, the last sample holds. Nothing is carried across a gap or a NaN.
    """
    step = float(np.median(np.diff(np.unique(times)))) if times[-1] > times[0] else 0.0
    slack = 1e-4 * step + 1e-9
    before = np.searchsorted(times, at + slack, "right") - 1
    a, b = np.maximum(before, 0), np.minimum(before + 1, len(times) - 1)
    since, span = at - times[a], times[b] - times[a]
    bridged = (span > 0) & (span <= _GAP_STEPS * step)
    known = (before >= 0) & (bridged | (since <= step + slack))
    result = pick_rows(values, np.where(known, a, -1))
    if linear:
        rows = np.flatnonzero(known & bridged & (since > slack))
        share = (since[rows] / span[rows])[:, None]
        result[rows] += share * (values[b[rows]] - result[rows])
    return result


def pick_rows(values: Array, rows: Array) -> Array:
    """`values[rows]`, and unknown where a row is -1."""
    text = values.dtype.kind == "U"
    picked: Array = values[rows] if text else values[rows].astype(float)
    picked[rows < 0] = "" if text else np.nan
    return picked
