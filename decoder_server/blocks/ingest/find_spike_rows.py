"""Find spikes that are listed one to a row: a column of times beside one of units."""

import re
from dataclasses import replace
from math import prod

from decoder_server.blocks.ingest.choose import Choice
from decoder_server.blocks.ingest.grid import Grid
from decoder_server.blocks.ingest.sources import Source
from decoder_server.blocks.ingest.values import Kind, are_spike_times, are_unit_numbers
from decoder_server.blocks.questions import Question
from decoder_server.errors import UserError

_MAX_COLUMNS = 4  # a time, an electrode, a unit and an amplitude


def find_spike_rows(choice: Choice) -> bool:
    """Set the fields `spike_time` and `unit`, if there are such columns."""
    mapped = [choice.fields[f] for f in ("spike_time", "time") if f in choice.fields]
    named = [source for _, source in choice.named["counts"]]
    timed = [s for s in named if re.search("time", s.name.lower()) or _times_spikes(s, choice)]
    for time in (*mapped, *timed, *choice.clocks):
        if units := _units_beside(time, choice):
            _refuse_long_table(time, choice)
            return _settle(time, units, choice)
    if "spike_time" in choice.fields or any(_times_spikes(s, choice) for s in timed):
        _ask_for_units(choice.fields.get("spike_time") or timed[0], choice)
        return False
    grids = choice.spare_grids(_MAX_COLUMNS)
    pairs = [(time, ids) for grid in grids for time, ids in _columns_of_spikes(grid)]
    for alone in (grid.source for grid in grids if _times_spikes(grid.source, choice)):
        pairs += [(alone, units)] if (units := _units_beside(alone, choice)) else []
    # Trials have sorted times and numbered targets too, but there are far fewer of them.
    rows = [_rows(time, choice) for time, _ in pairs]
    if not pairs or _has_counts(choice, max(rows)):
        return False
    return _settle(*pairs[rows.index(max(rows))], choice)


def split_spike_rows(source: Source, choice: Choice) -> bool:
    """Whether a matrix that was taken for counts has a row a spike; if so, set its fields."""
    entry = source.first
    narrow = len(source.entries) == 1 and not entry.ragged and min(entry.shape) <= _MAX_COLUMNS
    grid = choice.grid(source) if narrow and not entry.clock else None
    for time, units in _columns_of_spikes(grid) if grid else ():
        del choice.fields["counts"]
        return _settle(time, units, choice)
    return False


def _has_counts(choice: Choice, spikes: int) -> bool:
    """Whether something else is more like the neural data than a list of so many spikes."""
    for grid in choice.spare_grids(widest=None):
        counted = len(grid.columns(Kind.COUNTS))
        longer = grid.rows > spikes and (counted > 1 or grid.source.first.ragged)
        if longer or counted > _MAX_COLUMNS:
            return True
    return False


def _settle(time: Source, units: list[Source], choice: Choice) -> bool:
    if len(units) == 2:  # they may be an electrode, and a unit on it
        entries = tuple(dict.fromkeys(unit.first for unit in units))
        picked = tuple(column for unit in units for column in unit.picked or ())
        units = [*units, replace(units[0], entries=entries, picked=picked or None)]
    choice.fields |= {"spike_time": time, "unit": choice.one_of("unit", units)}
    choice.clocks = [clock for clock in choice.clocks if clock is not time]
    choice.home = choice.file_of(time.first)
    return True


def _rows(source: Source, choice: Choice) -> int:
    grid = choice.grid(source) if source.picked else None
    return grid.rows if grid else prod(source.first.shape)


def _times_spikes(source: Source, choice: Choice) -> bool:
    grid = None if source.first.ragged else choice.grid(source)
    return bool(grid and len(grid.kinds) == 1 and are_spike_times(grid.head[:, 0]))


def _columns_of_spikes(grid: Grid) -> list[tuple[Source, list[Source]]]:
    """The times, and what may be their units, if a grid has a row a spike."""
    if not 2 <= len(grid.kinds) <= _MAX_COLUMNS or grid.columns(Kind.CLOCK, Kind.SMOOTH):
        return []
    times = [i for i, column in enumerate(grid.head.T) if are_spike_times(column)]
    times = [i for i in times if grid.kinds[i] is Kind.TIMES] or times
    ids = [i for i, column in enumerate(grid.head.T) if are_unit_numbers(column)]
    units = [grid.pick([i]) for i in ids if i not in times]
    return [(grid.pick(times), units)] if len(times) == 1 and units else []


def _units_beside(time: Source, choice: Choice) -> list[Source]:
    """What may say whose each spike is: by the user's word, by name, or else by value."""
    rows = _rows(time, choice)
    if mapped := choice.fields.get("unit"):
        return [mapped] if _rows(mapped, choice) == rows else []
    named = [s.first for _, s in choice.named["unit"] if s.first.is_vector and not s.first.ragged]
    # A file of one array, such as spike_clusters.npy, goes with any other.
    near = {c.file for c in choice.files if len(c.entries) == 1} | {time.first.file}
    if alike := [e for e in named if prod(e.shape) == rows and e.file in near]:
        return [Source(tuple(alike))]  # an electrode's number and the unit's on it go together
    if not _times_spikes(time, choice):
        return []
    grids = [g for g in choice.spare_grids() if g.rows == rows and g.source.first.file in near]
    if any(len(grid.kinds) > _MAX_COLUMNS or grid.columns(Kind.SMOOTH) for grid in grids):
        return []
    return [g.pick([i]) for g in grids for i, c in enumerate(g.head.T) if are_unit_numbers(c)]


def _refuse_long_table(time: Source, choice: Choice) -> None:
    for _, source in [] if time.mapped else choice.named["counts"]:
        alike = (source.first.file, source.first.shape) == (time.first.file, time.first.shape)
        if source is not time and alike:
            raise UserError(
                f"{source.place} suggests a row for each bin and unit. Save a column for each "
                f"unit instead, or if a row is one spike, give --map spike_time={time.name}."
            )


def _ask_for_units(time: Source, choice: Choice) -> None:
    text = f"{time.place} holds spike times, but nothing says whose each spike is."
    if not time.mapped:
        text += " Add the file that does, such as spike_clusters.npy, or name the array."
    choice.ask(Question("map", text, "NAME", "unit"))
