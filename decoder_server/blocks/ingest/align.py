"""Put a field on the block's bins, whether it has a row a bin, a row a trial or its own times."""

from dataclasses import dataclass

import numpy as np

from decoder_server.blocks.block import TEXT_FIELDS, Array
from decoder_server.blocks.contents import as_text
from decoder_server.blocks.ingest.binning import pick_rows, resample
from decoder_server.blocks.ingest.bins import Bins
from decoder_server.blocks.ingest.choose import Choice
from decoder_server.blocks.ingest.clocks import numbers, row_name, stated_rates_hz, typical_step
from decoder_server.blocks.ingest.neural import Neural
from decoder_server.blocks.ingest.signals import Misfit, Untimed, load_parts
from decoder_server.blocks.ingest.sources import Source
from decoder_server.blocks.ingest.times import find_times, is_in_step

MOVING = ("position", "velocity", "decoded_position", "decoded_velocity")


@dataclass
class Signal:
    field: str
    source: Source
    parts: list[Array]  # rows × columns
    times: list[Array] | None
    counted: bool = False  # its times come from --kinematics-hz, not from the file


@dataclass
class TrialRows:
    """How a table with a row a trial spreads over the bins."""

    rows: Array  # T, -1 between trials
    count: int
    group: tuple[str, str] | None = None  # the file and table that the trials came from


def load_signal(field: str, source: Source, neural: Neural, choice: Choice) -> Signal:
    if "spike_time" in choice.fields and not neural.by_trial and source.first.column:
        spikes = choice.fields["spike_time"].first
        if source.first.file == spikes.file:
            raise Misfit(f"{source.place} has a row for each spike, not for each moment.")
    parts = load_parts(field, source, neural, choice)
    if field in TEXT_FIELDS:
        parts = [as_text(part) for part in parts]
    elif field in MOVING:
        parts = [numbers(part, source) for part in parts]
        parts = [np.where(np.isfinite(part), part, np.nan) for part in parts]
    lengths, times = [len(part) for part in parts], None
    rate_hz = choice.options.kinematics_hz if field in MOVING else None
    carries_times = source.first.clock or any(c.first is source.first for c in choice.clocks)
    if max(lengths) > 1 and (carries_times or not rate_hz):
        times = find_times(source, lengths, neural, choice)
    if field in MOVING and not (times or rate_hz or is_in_step(lengths, neural)):
        rate_hz = _stated_rate_hz(lengths, choice)
    # Its own times are kept if they agree with the rate, as they show its gaps.
    if rate_hz and not (times and abs(typical_step(times) * rate_hz - 1) < 0.05):
        start_s = np.nanmin(source.first.clock()) if source.first.clock else 0.0
        return Signal(
            field, source, parts, [start_s + np.arange(n) / rate_hz for n in lengths], True
        )
    return Signal(field, source, parts, times)


def _stated_rate_hz(lengths: list[int], choice: Choice) -> float | None:
    """The file's sampling rate at which so many rows last as long as the recording."""
    for rate_hz, stated in stated_rates_hz(choice) if choice.end_s else ():
        if np.isclose(lengths[0] / rate_hz, choice.end_s or 0, rtol=0.01):
            choice.take(stated, f"the movement's sampling rate, {rate_hz:,.10g} Hz,")
            return rate_hz
    return None


def align(
    signal: Signal, bins: Bins, neural: Neural, choice: Choice, trials: TrialRows | None
) -> tuple[Array, str]:
    """T × columns, and how they were made, for the notes."""
    entry, whole = signal.source.first, signal.parts[0]
    if trials and signal.field not in MOVING and not entry.clock:
        in_table = (entry.file, entry.group) == trials.group
        per_bin = not neural.spikes and len(whole) == len(trials.rows)
        if len(whole) == trials.count and (in_table or not (per_bin or signal.times)):
            return pick_rows(whole, trials.rows), ", a value a trial,"
    filled = [part for part in signal.parts if part.size]
    if len({(part.shape[1], part.dtype.kind == "U") for part in filled}) > 1:
        raise Misfit(f"{signal.source.place} does not have the same columns in every trial.")
    aligned, hows = [], set()
    for i, (part, at) in enumerate(zip(signal.parts, bins.times, strict=True)):
        if not part.size or not len(at):
            aligned.append(pick_rows(filled[0], np.full(len(at), -1)))
            continue
        values, how = _align_part(signal, i, bins, neural, choice)
        aligned.append(values)
        hows.add(how)
    return np.concatenate(aligned), max(hows, default="")


def _align_part(
    signal: Signal, i: int, bins: Bins, neural: Neural, choice: Choice
) -> tuple[Array, str]:
    part, at, source = signal.parts[i], bins.times[i], signal.source
    times = signal.times[i] if signal.times else None
    if neural.by_trial and len(part) == 1 and signal.field not in MOVING:
        return np.repeat(part, len(at), axis=0), ""
    if not neural.spikes and len(part) in (len(at), len(bins.kept[i])):
        rows = slice(None) if len(part) == len(at) else bins.kept[i]
        same = times is None or np.allclose(times[rows], at, rtol=0, atol=bins.bin_s * 1e-3)
        if same or not (bins.timed or signal.counted):
            return part[rows], ""
    if times is not None:
        if not (timed := np.isfinite(times)).all():
            if timed.sum() < 2:
                raise Misfit(f"{source.place} has no times that are numbers.")
            lost = f"left out {(~timed).sum():,} of its samples, which have no time"
            choice.notes.append(f"{source.place}: {lost}.")
            part, times = part[timed], times[timed]
        if (back := np.flatnonzero(np.diff(times) < 0)).size:
            raise Misfit(f"{source.place}: time goes back at {row_name(source, back[0] + 1)}.")
        linear = signal.field in MOVING
        if signal.counted and bins.timed and not neural.spikes:
            times = times - times[0] + at[0] + bins.centre_s - bins.bin_s / 2
        values = resample(part, times, at if linear else at + bins.centre_s, linear)
        return values, ", resampled,"
    starts_early = neural.by_trial or (part.dtype.kind == "f" and np.isnan(part[0]).all())
    if len(part) == len(at) + 1 and starts_early and not neural.spikes:
        return part[1:], ", less the row before the first bin,"
    where = f" in trial {i + 1}" if neural.by_trial else ""
    against = "spike times" if neural.spikes else f"{len(at):,} bins"
    raise Untimed(f"{source.place} has {len(part):,} rows{where} and no times, beside {against}.")
