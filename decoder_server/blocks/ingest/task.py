"""What the task was doing: trials, their phases and their outcomes."""

from unicodedata import normalize

import numpy as np

from decoder_server.blocks.block import MAX_BRIDGED_BINS, PHASES, Array
from decoder_server.blocks.contents import as_text
from decoder_server.blocks.ingest.align import Signal, TrialRows
from decoder_server.blocks.ingest.bins import Bins
from decoder_server.blocks.ingest.choose import Choice
from decoder_server.blocks.ingest.clocks import fitting_tick_s, numbers, stated_tick_s
from decoder_server.blocks.ingest.signals import Misfit
from decoder_server.blocks.ingest.sources import Source

_OUTCOMES = {
    **dict.fromkeys(("1", "true", "yes", "r", "success", "reward", "hit", "correct"), 1.0),
    **dict.fromkeys(("0", "false", "no", "a", "f", "i", "fail", "failure", "miss", "abort"), 0.0),
    "": np.nan,
}


def trial_table(start: Signal, stop: Signal | None, bins: Bins, choice: Choice) -> TrialRows:
    """A bin belongs to the latest trial that holds its middle."""
    middles = bins.times[0] + bins.centre_s
    last = np.nanmax(numbers(single((stop or start).parts[0], start.source), start.source))
    stated = stated_tick_s(start.source, choice)
    if (tick_s := fitting_tick_s(float(last), stated, start.source, choice)) != stated:
        choice.event_tick_s = tick_s
    starts = seconds(start.parts[0], start.source, choice)
    stops = seconds(stop.parts[0], stop.source, choice) if stop else np.full(len(starts), np.inf)
    if len(stops) != len(starts):
        raise Misfit(f"{start.source.place} has {len(starts)} starts for {len(stops)} stops.")
    order = np.argsort(starts)
    latest = np.searchsorted(starts[order], middles + 1e-9, "right") - 1
    inside = (latest >= 0) & (middles + 1e-9 < stops[order[latest]])
    rows = np.where(inside, order[latest], -1)
    if not inside.any() or (not tick_s and np.nanmedian(starts) > 2 * middles.max()):
        raise Misfit(f"{start.source.place} lies outside the recording (see --time-unit).")
    entry = start.source.first
    return TrialRows(rows, len(starts), (entry.file, entry.group))


def seconds(values: Array, source: Source, choice: Choice) -> Array:
    tick_s = choice.event_tick_s or stated_tick_s(source, choice) or 1.0
    return numbers(single(values, source), source) * tick_s


def single(values: Array, source: Source) -> Array:
    if values.shape[1] != 1:
        raise Misfit(f"{source.place} has {values.shape[1]} columns, where one is needed.")
    return values[:, 0]


def trial_numbers(values: Array, source: Source) -> Array:
    """T integers, -1 between trials. Names are numbered as they come."""
    if values.dtype.kind == "U":
        changes = np.r_[True, values[1:] != values[:-1]] & (values != "")
        return np.where(values == "", -1, np.cumsum(changes))
    if (values[np.isfinite(values)] % 1).any():
        raise Misfit(f"{source.place} has trial numbers that are not whole.")
    return np.where(np.abs(values) < 2**53, values, -1).astype(np.int64)


def runs_of(trial: Array) -> TrialRows:
    starts = np.r_[True, np.diff(trial) != 0] & (trial >= 0)
    return TrialRows(np.where(trial >= 0, np.cumsum(starts) - 1, -1), int(starts.sum()))


def phase_names(values: Array, source: Source) -> Array:
    kinds, index = np.unique(values, return_inverse=True)
    phase = np.array([normalize("NFKC", kind).strip(" .\t").lower() for kind in kinds])[index]
    if unknown := set(np.unique(phase).tolist()) - {"", *PHASES}:
        raise Misfit(f"{source.place} has {min(unknown)!r}, not one of {', '.join(PHASES)}.")
    return phase


def outcomes(values: Array, source: Source) -> Array:
    kinds, index = np.unique(np.char.lower(as_text(values)), return_inverse=True)
    if unknown := set(kinds.tolist()) - set(_OUTCOMES):
        raise Misfit(f"{source.place} has {min(unknown)!r}, which is neither 1 nor 0.")
    return np.array([_OUTCOMES[kind] for kind in kinds])[index]


def phases(now: Array, go: Array, shown: Array | None, trial: Array, source: Source) -> Array:
    """T phases from each bin's trial's go cue and target onset, on the same clock as `now`."""
    rows, going = runs_of(trial).rows, now >= go
    cued = np.unique(rows[np.isfinite(go) & (trial >= 0)])
    within = np.intersect1d(rows[going], rows[now < go + 1.5 * np.median(np.diff(now))])
    if len(np.intersect1d(cued, within)) * 2 <= len(cued):
        raise Misfit(f"{source.place} lies outside its trials.")
    waiting = "hold" if shown is None else np.where(now >= shown, "delay", "hold")
    return np.where(trial < 0, "rest", np.where(going, "reach", waiting))


def jumps_between_trials(position: Array, trial: Array) -> bool:
    """Whether the hand moves further between two trials than it ever could in a bin."""
    steps = np.linalg.norm(np.diff(position, axis=0), axis=1)
    edge, known = np.diff(trial) != 0, np.isfinite(steps)
    if (trial < 0).any() or (edge & known).sum() < 3 or not (~edge & known).any():
        return False
    return bool(np.median(steps[edge & known]) > 3 * np.quantile(steps[~edge & known], 0.95))


def cut_times(trial: Array, bin_s: float) -> Array:
    """T times with a second missing before each new trial, so that filters start afresh."""
    gap = max(round(1 / bin_s), MAX_BRIDGED_BINS + 1)
    return np.asarray(np.cumsum(np.r_[1, 1 + gap * (np.diff(trial) != 0)]) * bin_s)
