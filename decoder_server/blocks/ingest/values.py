"""What an array's values say it is, whatever its name and its file's format."""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from decoder_server.blocks.block import Array

MIN_ROWS = 12  # fewer values fit any reading
_SAMPLE_CELLS = 200_000


class Kind(Enum):
    FLAT = "constant"
    CLOCK = "a clock"
    TIMES = "sorted times"
    NUMBERING = "rising numbers"
    STEPS = "held values"
    SMOOTH = "smooth"
    COUNTS = "counts or their multiples"
    OTHER = "other numbers"


def kind_of(column: Array) -> Kind:
    known = column[np.isfinite(column)].astype(float)
    if not len(known) or known.min() == known.max():
        return Kind.FLAT
    if len(known) >= MIN_ROWS and (kind := _kind_by_order(known)):
        return kind
    counted = known.min() >= 0 and (is_whole(known) or quantum(known) is not None)
    return Kind.COUNTS if counted else Kind.OTHER


def _kind_by_order(known: Array) -> Kind | None:
    steps, distinct = np.diff(known), len(np.unique(known))
    usual, ups, downs = np.median(steps), (steps > 0).sum(), (steps < 0).sum()
    cycles = downs and usual == 1 and distinct <= 20  # as small counts may
    if usual > 0 and _ticks(steps, usual) and not cycles:
        return Kind.CLOCK
    if is_whole(known) and not downs and 2 <= ups < len(steps) / 2:
        return Kind.NUMBERING
    if downs < 0.15 * ups and ups > len(steps) / 3 and not _glides(steps):
        return Kind.TIMES
    held = (steps == 0)[known[:-1] != 0]
    if len(held) >= MIN_ROWS and held.mean() > 0.8 and (steps != 0).mean() < 0.2:
        return Kind.STEPS
    # Counts follow the movement, so whole numbers must be smoother, as pixels are.
    spike = 1.0 if is_whole(known) else quantum(known)
    # And they scatter by about their mean, however well they are tuned.
    if spike and known.min() >= 0 and np.mean(np.diff(steps) ** 2) / 6 > 0.4 * spike * known.mean():
        return None
    least, fewest = (0.9, 30) if spike else (0.6, 10)
    return Kind.SMOOTH if distinct > fewest and _autocorrelation(known) > least else None


def _ticks(steps: Array, usual: float) -> bool:
    """A clock may jitter, skip, or start again with each trial, but it does not speed up."""
    near = steps[np.abs(steps / usual - 1) < 0.25]
    if len(near) <= 0.7 * len(steps):
        return False
    return bool(np.ptp(near) < 1e-3 * usual or _autocorrelation(near) < 0.8)


def _glides(steps: Array) -> bool:
    """Whether each step is like the last, as a hand's are and the waits between spikes are not."""
    return bool(np.median(np.abs(np.diff(steps))) < 0.3 * np.median(np.abs(steps)))


def _autocorrelation(values: Array) -> float:
    return float(1 - np.mean(np.diff(values) ** 2) / (2 * values.var()))


def is_whole(values: Array) -> bool:
    return values.dtype.kind in "bui" or not (values[np.isfinite(values)] % 1).any()


def quantum(values: Array) -> float | None:
    """The value that all are multiples of, as rates are of 1/bin. It is 1 for counts."""
    sample = values[:: max(values.size // _SAMPLE_CELLS, 1)]
    levels = np.unique(sample[np.isfinite(sample)]).astype(float)
    if len(levels) < 2 or levels[0] < 0 or len(levels) > sample.size / 2:
        return None
    least = np.diff(np.union1d(levels, 0)).min()
    # Rates may have been rounded: 0, 33, 67, 100.
    slack = 0.51 if is_whole(levels) and least > 8 else 0.02 * least
    step, multiples = least, np.zeros(len(levels))
    for i, level in enumerate(levels[:1000]):
        multiples[i] = round(level / step)
        step = level / multiples[i] if multiples[i] else step
    return float(step) if np.abs(levels - multiples * step).max() <= 1.5 * slack else None


def unpadded(columns: Sequence[Array]) -> list[Array]:
    """Spike times without what fills a matrix's short columns: NaN, 0, -1, one far number,
    or the column's last time again."""
    trains = [np.asarray(column, float)[np.isfinite(column)] for column in columns]
    pooled, fillers = np.concatenate([[0.0], *trains]), [0.0, -1.0]
    for far in (pooled.min(), pooled.max()):
        shared = far % 1 == 0 or sum(far in train for train in trains) > 1
        fillers += [far] * int(shared and (pooled == far).sum() > 2)
    trimmed = []
    for train in trains:
        real = np.flatnonzero(~np.isin(train, fillers))
        if not len(real):
            trimmed.append(train[:0])
            continue
        first = 0 if real[0] == 1 and train[0] == 0 else real[0]  # one spike may be at 0
        held = real[train[real] == train[real[-1]]]
        repeats = len(held) > 1 and held[0] == real[-len(held)] and not is_whole(train)
        trimmed.append(train[first : (held[0] if repeats else real[-1]) + 1])
    return trimmed


def are_trains(vectors: Sequence[Array]) -> bool:
    """Whether each is sorted, as a unit's spike times are. Counts repeat, and rates fall."""
    steps = np.concatenate([np.diff(vector.astype(float)) for vector in vectors])
    enough = len(steps) >= (6 if is_whole(steps) else 3)
    # A rate that only climbs or decays is sorted too, but it glides.
    even = len(steps) >= MIN_ROWS and _glides(steps) and np.ptp(steps) > 1e-6 * steps.max()
    return bool(enough and (steps > 0).mean() > 0.85 and not even)


def padded_trains(matrix: Array) -> list[Array] | None:
    """The trains of a matrix with a column, or a row, of spike times for each unit."""
    upright = matrix if len(matrix) >= matrix.shape[1] else matrix.T
    if are_running_totals(upright):
        return None
    for turned in (upright, upright.T):
        corner = turned[:2000, :64].T  # most matrices are large, and plainly counts
        if not (are_trains(unpadded(list(corner))) and are_trains(trains := unpadded([*turned.T]))):
            continue
        pooled = np.concatenate(trains)
        fewest = min(max(len(pooled) / 2, MIN_ROWS), 300)
        if is_whole(pooled) and len(np.unique(pooled)) < fewest:
            continue  # counts repeat
        # Without padding, rows may be sorted only because the channels are, by their rates.
        lengths = {len(train) for train in trains}
        if max(lengths) - min(lengths) > 1 and max(lengths) > 4:
            return trains
        if turned is upright and not is_whole(pooled) and Kind.CLOCK not in map(kind_of, trains):
            return trains
    return None


def are_running_totals(matrix: Array) -> bool:
    """Whether each column is a counter: whole, never falling, and rising by a few spikes a row."""
    if len(matrix) < 100 or not is_whole(matrix[:100]) or (matrix[1:100] < matrix[:99]).any():
        return False
    steps = np.diff(matrix.astype(float), axis=0)
    uneven = (np.ptp(steps, axis=0) > 0).mean() > 0.5
    # Spike times in whole milliseconds rise too, but a unit never fires twice in one.
    repeats = (steps == 0).mean() > 0.005 and steps[-len(steps) // 10 :].any(axis=0).mean() > 0.5
    return bool(uneven and repeats and (steps >= 0).all() and 0.01 < steps.mean() < 20)


def begins_with_names(matrix: Array) -> bool:
    """Whether the first row numbers the channels: it rises along them, and no other does."""
    if len(matrix) <= MIN_ROWS or matrix.shape[1] < 6 or not is_whole(matrix[0]):
        return False
    rising = (np.diff(matrix[:200].astype(float)) > 0).mean(axis=1)
    consecutive = (np.diff(matrix[0]) == 1).all()
    unlike = (consecutive and rising[1:].max() < 1) or matrix[0].max() > matrix[1:200].max()
    return bool(rising[0] == 1 and unlike and np.median(rising) < 0.7)


def are_spike_times(column: Array) -> bool:
    """Whether a column could time a spike in each row: uneven, and sorted or all different."""
    known = column[np.isfinite(column)].astype(float)
    if len(known) < 3 or (kind := kind_of(known)) in (Kind.CLOCK, Kind.SMOOTH, Kind.FLAT):
        return False
    steps, distinct = np.diff(known), len(np.unique(known))
    if kind is Kind.TIMES or ((steps >= 0).all() and distinct > max(len(known) / 20, 2)):
        return kind is not Kind.NUMBERING or distinct > 1000
    return not is_whole(known) and known.min() >= 0 and distinct > 0.8 * len(known)


def are_unit_numbers(column: Array) -> bool:
    known = column[np.isfinite(column)]
    return is_whole(known) and 0 < len(np.unique(known)) <= max(len(known) / 3, 2)


class Derivative(NamedTuple):
    misfit: float  # the usual relative error
    scale: float  # the slope is this many times the curve's change in a row


def as_derivative(curve: Array, slope: Array) -> Derivative | None:
    """How well `slope` follows the change of `curve`, if it does.

    It goes by medians, so that jumps between cut trials do not count.
    """
    change = np.diff(curve)
    later, earlier, slope = change[1:], change[:-1], slope[1:-1]
    known = np.isfinite(later + earlier + slope)
    if known.sum() < MIN_ROWS:
        return None
    fast = known & (np.abs(slope) >= np.quantile(np.abs(slope[known]), 0.7)) & (slope != 0)
    fits = []
    for step in ((later + earlier) / 2, earlier, later) if fast.any() else ():
        ratios = step[fast] / slope[fast]
        if (usual := float(np.median(ratios))) > 0:
            fits.append(Derivative(float(np.median(np.abs(ratios / usual - 1))), 1 / usual))
    return min(fits) if fits and min(fits).misfit < 0.25 else None


def count_labels(column: Array) -> int:
    """How many conditions a column numbers, each about as often; 0 if it does not."""
    numbers, times = np.unique(column[np.isfinite(column)], return_counts=True)
    in_a_row = len(numbers) > 1 and is_whole(numbers) and (np.diff(numbers) == 1).all()
    return len(numbers) if in_a_row and times.min() >= max(times.max() / 5, 2) else 0
