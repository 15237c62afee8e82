"""The block's bins: counts and their times, from binned values or from spikes."""

from dataclasses import dataclass

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.blocks.contents import check_size
from decoder_server.blocks.ingest.binning import bin_spikes, common_intervals, merged, whole_bins
from decoder_server.blocks.ingest.choose import Choice
from decoder_server.blocks.ingest.clocks import row_name
from decoder_server.blocks.ingest.neural import Neural, Trains
from decoder_server.blocks.ingest.spike_clock import Survey
from decoder_server.blocks.ingest.times import find_times
from decoder_server.blocks.ingest.width import stated_width_s, width_s
from decoder_server.errors import UserError

DEFAULT_BIN_MS = 20.0
_QUIET_S = 2.0  # a silence at either end that still counts as recorded
_ROW_BYTES = 100  # what a bin costs besides its counts


@dataclass
class Bins:
    """Lists have an item for each part of the recording."""

    counts: list[Array]
    times: list[Array]
    bin_s: float
    timed: bool  # the times are the file's, not counted from 0
    centre_s: float  # from a bin's time to its middle
    kept: list[Array]  # of a file of counts, whether each row is here: it is if it has a time


def from_counts(neural: Neural, choice: Choice) -> Bins:
    choice.width_s = stated_width_s(choice)
    lengths = [len(part) for part in neural.parts]
    times = find_times(neural.source, lengths, neural, choice, of_counts=True)
    bin_s = width_s(neural, times, choice)
    choice.take(neural.source, f"counts of {neural.parts[0].shape[1]:,} channels")
    if times is None:
        counted = [np.arange(1, n + 1) * bin_s for n in lengths]
        return Bins(neural.parts, counted, bin_s, False, -bin_s / 2, _all(lengths))
    timed, counts = [np.isfinite(part) for part in times], neural.parts
    if not (kept := np.concatenate(timed)).all():
        first_lost = row_name(neural.source, int(kept.argmin()))
        choice.note(f"left out {(~kept).sum():,} rows without a time, from {first_lost}.")
        counts, times = ([p[k] for p, k in zip(a, timed, strict=True)] for a in (counts, times))
    # No bin ends at 0, and a series is stamped where its samples start.
    first = next((float(part[0]) for part in times if len(part)), 0.0)
    starts = first == 0 or (neural.source.first.clock and not np.isclose(first, bin_s))
    centre_s = 0 if np.isclose(first, bin_s / 2) else bin_s / 2 if starts else -bin_s / 2
    return Bins(counts, times, bin_s, True, centre_s, timed)


def _all(lengths: list[int]) -> list[Array]:
    return [np.ones(length, bool) for length in lengths]


def from_spikes(
    neural: Neural, survey: Survey, tick_s: float, ends_s: list[float], choice: Choice
) -> Bins:
    """`ends_s` has the time of the last kinematics in each part, or NaN."""
    options, source, width = choice.options, neural.source, survey.units
    if options.rates:
        raise UserError(f"{source.place} holds spike times, not rates. Leave out --rates.")
    bin_s = (options.bin_ms or DEFAULT_BIN_MS) / 1000
    bins, outside, size = Bins([], [], bin_s, True, -bin_s / 2, []), 0, 0.0
    for trains, (first, last), end_s in zip(neural.parts, survey.spans, ends_s, strict=True):
        span = _span(first * tick_s, last * tick_s, end_s, bin_s) if trains else np.zeros((1, 2))
        intervals = _observed(span, tick_s, neural, choice)
        size += whole_bins(intervals, bin_s).sum() * (width * (1 + 3 * options.fractional))
        size += whole_bins(intervals, bin_s).sum() * _ROW_BYTES
        what = f"{source.place}, {np.ptp(intervals):,.0f} s long (see --time-unit),"
        check_size(size, choice.max_bytes, what)
        scaled = Trains(trains.trains, trains.units, tick_s) if trains else [np.zeros(0)] * width
        counts, time, lost = bin_spikes(scaled, intervals, bin_s, options.fractional)
        bins.counts.append(counts)
        bins.times.append(time)
        outside += lost
    how = "fractional intervals" if options.fractional else "counts"
    spikes = f"{survey.total:,} spikes"
    choice.take(source, f"{how} in {bin_s * 1000:g} ms bins, of {spikes} of {width} units,")
    if outside:
        choice.note(f"{outside:,} of {spikes} fall outside a whole observed bin.")
    return bins


def _span(first_s: float, last_s: float, end_s: float, bin_s: float) -> Array:
    """1 × 2: whole bins around all the spikes, on a grid that passes through 0."""
    if first_s > last_s:
        return np.array([[0.0, end_s if end_s > 0 else 0.0]])
    start = 0.0 if 0 <= first_s < _QUIET_S else np.floor(first_s / bin_s + 1e-6)
    stop = np.floor(last_s / bin_s + 1e-6) + 1
    if last_s <= end_s + 1e-9 < last_s + _QUIET_S:
        stop = max(np.ceil(end_s / bin_s - 1e-6), start + 1)
    return np.array([[start * bin_s, stop * bin_s]])


def _observed(span: Array, tick_s: float, neural: Neural, choice: Choice) -> Array:
    home, observed = choice.home, [span]
    if each := neural.source.first.observed:
        stated = (each[unit].astype(float) for unit in neural.units)
        distinct = {i.tobytes(): i for i in stated if len(i)}.values()
        observed = [_in_seconds(i, span, tick_s) for i in distinct] or observed
    if observed[0] is span and home.invalid is None:
        return span
    invalid = None if home.invalid is None else _in_seconds(home.invalid, span, tick_s)
    intervals = common_intervals(observed, invalid)
    seen_s = np.diff(merged(np.concatenate(observed))).sum()
    kept_s = np.diff(intervals).sum()
    if not kept_s > 0:
        raise UserError(
            f"{neural.source.place}: by obs_intervals and invalid_times, there is no time at which "
            f"all units were observed. Pick units recorded together: --map counts=units[1:10]."
        )
    choice.note(f"{kept_s:,.6g} s were observed, in {len(intervals):,} intervals.")
    if kept_s < seen_s - 1e-6:
        choice.note(f"{seen_s - kept_s:,.6g} s are gaps, being invalid or seen by only some units.")
    return intervals


def _in_seconds(intervals: Array, span: Array, tick_s: float) -> Array:
    """Where spike times are not in seconds, a file's intervals may be in either unit."""
    return intervals * tick_s if intervals.max(initial=0) > 10 * span.max() else intervals
