"""Find the counts or the spike times. Names put arrays forward, and values decide."""

import re
from collections import defaultdict
from math import prod

import numpy as np

from decoder_server.blocks.block import MAX_DIMS
from decoder_server.blocks.contents import Entry
from decoder_server.blocks.ingest.choose import Choice
from decoder_server.blocks.ingest.find_spike_rows import find_spike_rows, split_spike_rows
from decoder_server.blocks.ingest.grid import Grid, is_numeric, peek
from decoder_server.blocks.ingest.names import natural, role_of, steps
from decoder_server.blocks.ingest.sources import Source
from decoder_server.blocks.ingest.values import (
    MIN_ROWS,
    Kind,
    are_running_totals,
    are_trains,
    is_whole,
    padded_trains,
    quantum,
)
from decoder_server.blocks.questions import Question
from decoder_server.errors import UserError

_UNNAMED = 9  # the rank of what only its values put forward


def find_neural(choice: Choice) -> bool:
    """Set the field `counts`, or `spike_time` and `unit`; or ask for them, and say False."""
    if "spike_time" in choice.fields and "counts" not in choice.fields:
        return find_spike_rows(choice)
    if "counts" not in choice.fields:
        found = [(rank, s) for rank, s in choice.named["counts"] if _may_be_counts(s, choice)]
        if not found and find_spike_rows(choice):
            return True
        if not (best := _best(found, choice)):
            _ask_for_counts(choice)
            return False
        if len(files := dict.fromkeys(source.first.file for source in best)) > 1:
            names = " and ".join(files)
            raise UserError(f"{names} each have counts, so each is a block. Give one at a time.")
        choice.fields["counts"] = choice.one_of("counts", best)
    source = choice.fields["counts"]
    choice.home = choice.file_of(source.first)
    if not choice.home.versioned and not split_spike_rows(source, choice):
        choice.fields["counts"] = _only_channels(source, choice)
    return True


def _may_be_counts(source: Source, choice: Choice) -> bool:
    entry = source.first
    if len(source.entries) > 1 or entry.hint == "counts" or choice.home.own:
        return True
    if entry.ragged:  # not a cell for each unit's name, or each trial's spike count
        cells = peek(entry) or []
        return any(isinstance(c, list) or (is_numeric(c) and c.size > 1) for c in cells)
    if min(entry.shape, default=0) in (2, 3) and not (choice.options.as_is or choice.options.rates):
        grid = choice.grid(source)
        if grid and set(grid.kinds) == {Kind.SMOOTH} and np.nanmin(grid.head) < 0:
            return False  # such as binned_kinematics
    role = role_of(entry)
    one_channel = bool(role and role.axis) or (entry.clock is not None and len(entry.shape) == 2)
    return one_channel or not entry.is_vector


def _best(named: list[tuple[int, Source]], choice: Choice) -> list[Source]:
    """What is in step with the file's clocks and movement, and of that the surest names."""
    if len(named) == 1 and (named[0][0] <= 1 or not _is_small(named[0][1])):
        return [named[0][1]]
    found = list(named)
    if all(_is_small(source) for _, source in named):
        found += [(_UNNAMED, source) for source in _by_values(choice)]
    if len(found) > 1:
        lengths = _timed_lengths(choice)
        found = [(rank, s) for rank, s in found if _in_step(s, lengths, choice)] or found
        found = [(rank, s) for rank, s in found if not _is_small(s)] or found
    best = [source for rank, source in found if rank == min(rank for rank, _ in found)]
    return _without_copies(best, choice) if len(best) > 1 else best


def _without_copies(sources: list[Source], choice: Choice) -> list[Source]:
    grids = (choice.grid(s) for s in sources if len(s.entries) == 1 and not s.first.ragged)
    counted = [grid for grid in grids if grid and quantum(grid.head)]
    sources = [s for s in sources if not any(_stands_for(grid, s, choice) for grid in counted)]
    return [s for s in sources if not any(_is_in_samples(s, other) for other in sources)]


def _is_in_samples(source: Source, other: Source) -> bool:
    """Whether it holds the other's spike times again, as sample numbers."""
    cells = [peek(s.first) or [] for s in (source, other) if s.first.ragged and not s.first.hint]
    if len(cells) < 2 or not all(each and all(map(is_numeric, each)) for each in cells):
        return False
    if [cell.size for cell in cells[0]] != [cell.size for cell in cells[1]]:
        return False
    samples, seconds = (np.concatenate([cell.ravel() for cell in each]) for each in cells)
    rate_hz = samples.max() / max(seconds.max(), 1e-9)
    return bool(rate_hz > 500 and np.allclose(samples, seconds * rate_hz, rtol=0, atol=2))


def _stands_for(counts: Grid, other: Source, choice: Choice) -> bool:
    """Plain counts stand for their own spike times, and for smoothed values of their shape."""
    entry, own = other.first, counts.source.first
    if entry.file != own.file or len(other.entries) > 1:
        return False
    if not entry.ragged:
        grid = choice.grid(other)
        return bool(grid and entry.shape == own.shape and not quantum(grid.head))
    if prod(entry.shape) != len(counts.kinds):
        return False
    return bool(np.isclose(sum(map(np.size, entry.load())), np.nansum(own.load()), rtol=0.02))


def _is_small(source: Source) -> bool:
    """Such as a list of each unit's electrode, or a table of events."""
    entry = source.first
    plain = len(source.entries) == 1 and not (entry.ragged or entry.clock)
    return plain and prod(entry.shape) < 1000


def _timed_lengths(choice: Choice) -> set[int]:
    named = [s for field in ("position", "velocity") for _, s in choice.named[field]]
    lengths = {max(source.first.shape, default=0) for source in (*named, *choice.clocks)}
    return lengths | {g.rows for g in choice.spare_grids() if g.columns(Kind.CLOCK, Kind.SMOOTH)}


def _in_step(source: Source, lengths: set[int], choice: Choice) -> bool:
    entry = source.first
    timed = entry.ragged or entry.clock or {n + k for n in entry.shape for k in (0, 1)} & lengths
    return bool(timed) or _holds_trains(source, choice)


def _by_values(choice: Choice) -> list[Source]:
    """Unnamed arrays of counts or spike times; failing those, of many other values."""
    unnamed = choice.unnamed()
    arrays = [Source((e,), guessed=True) for e in unnamed if e.ragged or not e.is_vector]
    headless = {contents.file for contents in choice.files if contents.headless}
    vectors: dict[object, list[Entry]] = defaultdict(list)
    for entry in (e for e in choice.entries if e.is_vector and not e.ragged):
        # A1, A2, ... are one array, and so are units/1/times, units/2/times, ...
        role = role_of(entry)
        if entry in unnamed or (role and role.field in ("time", "counts") and not entry.column):
            varying = r"[A-Z]?\d+" if entry.column else r"\d+"  # a table's A1 goes with its B1
            stem = "" if entry.file in headless else re.sub(varying, "#", entry.name)
            vectors[entry.file, stem].append(entry)
    for entries in vectors.values():
        if len(entries) > 2 or entries[0].file in headless:
            entries.sort(key=lambda entry: (entry.column, natural(entry.name)))
            arrays.append(Source(tuple(entries), guessed=True))
    plain = [source for source in arrays if _holds_counts(source, choice)]
    return plain or [source for source in arrays if _holds_features(source, choice)]


def _holds_counts(source: Source, choice: Choice) -> bool:
    if len(source.first.shape) == 3 and not source.first.ragged:
        values = peek(source.first)
        return is_numeric(values) and is_whole(values) and bool(np.nanmin(values) >= 0)
    if _holds_trains(source, choice):
        return True
    grid = choice.grid(source)
    if grid and len(grid.kinds) > 3 and are_running_totals(grid.head):
        return True
    if grid is None or (source.first.ragged and len(grid.kinds) == 1):
        return False
    kinds = [grid.kinds[i] for i in _channel_columns(grid)]
    counted, varied = kinds.count(Kind.COUNTS), len(kinds) - kinds.count(Kind.FLAT)
    plain = set(kinds) <= {Kind.FLAT, Kind.CLOCK} and _is_first_table(source, choice)
    whole = plain and is_whole(grid.head) and np.nanmin(grid.head) >= 0
    return bool(kinds and (counted > varied / 2 or whole))


def _holds_features(source: Source, choice: Choice) -> bool:
    """Smoothed rates or band power, which are asked about later."""
    grid, stated = choice.grid(source), choice.options.rates or choice.options.as_is
    wide = grid and len(grid.kinds) > MAX_DIMS
    return bool(wide or (grid and stated and _is_first_table(source, choice)))


def _is_first_table(source: Source, choice: Choice) -> bool:
    """A table with no header that is given first can only be meant for the counts."""
    return choice.home.headless and source.first.file == choice.home.file


def _holds_trains(source: Source, choice: Choice) -> bool:
    loaded = [peek(entry) for entry in source.entries]
    if source.first.ragged:
        cells = [c for cell in loaded[0] or [] for c in (cell if type(cell) is list else [cell])]
        if not all(is_numeric(cell) and sum(n > 1 for n in cell.shape) <= 1 for cell in cells):
            return False
        return len(cells) > 1 and are_trains([cell.ravel() for cell in cells])
    if not all(map(is_numeric, loaded)) or loaded[0].ndim > 2:
        return False
    if len({values.size for values in loaded}) > 1:
        return are_trains([values.ravel() for values in loaded])
    grid = choice.grid(source)
    if grid is None or len(grid.kinds) < 2 or grid.columns(Kind.CLOCK):
        return False
    # Start, go and stop are sorted too, but there is one of each for every trial.
    trains = padded_trains(loaded[0] if len(loaded) == 1 else grid.head)
    return bool(trains and (len({len(t) for t in trains}) > 1 or len(grid.head) < grid.rows))


def _channel_columns(grid: Grid, features: bool = False) -> list[int]:
    """All but a clock, and but the trial numbers or movement among the counts.

    `features` says that channels may be smooth, as band power is.
    """
    columns = [i for i in range(len(grid.kinds)) if i not in grid.clocks()]
    if features or not (counted := grid.columns(Kind.COUNTS)):
        return columns
    # A few columns of held values beside many channels are the trials' targets or outcomes.
    labels = grid.source.guessed or len(grid.columns(Kind.STEPS)) <= min(len(counted) / 4, 2)
    kinds = [Kind.NUMBERING, *[Kind.STEPS] * labels]
    # One smooth column of whole numbers is more likely a channel with an artefact.
    smooth = grid.head[:, grid.columns(Kind.SMOOTH)]
    if smooth.shape[1] <= MAX_DIMS and not is_whole(smooth):
        columns = [i for i in columns if grid.kinds[i] is not Kind.SMOOTH]
    kinds += [Kind.SMOOTH] * (grid.source.guessed and 1 < smooth.shape[1] <= MAX_DIMS)
    return [i for i in columns if counted[0] <= i <= counted[-1] or grid.kinds[i] not in kinds]


def _only_channels(source: Source, choice: Choice) -> Source:
    """Columns that the user picked stay as they are."""
    each_named = len(source.entries) > 1 and not source.guessed
    grid = None if source.picked or (each_named and source.mapped) else choice.grid(source)
    if grid is None or grid.rows < MIN_ROWS or _holds_trains(source, choice):
        return source
    beside = [other for other in choice.fields.values() if other.first is source.first]
    taken = {column for other in beside for column in other.picked or ()}
    features = each_named or choice.options.as_is or choice.options.rates or choice.home.own
    channels = [i for i in _channel_columns(grid, features) if i not in taken]
    if len(channels) in (0, len(grid.kinds)):
        return source
    others = [i for i in range(len(grid.kinds)) if i not in channels]
    whys = ["named by --map" if i in taken else grid.kinds[i].value for i in others]
    facts = "; ".join(f"column {i + 1} is {why}" for i, why in zip(others, whys[:6], strict=False))
    choice.note(f"not every column of {source.name} is a channel: {facts}.")
    choice.add_clocks(grid)
    return grid.pick(channels)


def _ask_for_counts(choice: Choice) -> None:
    if choice.questions:
        return
    table = any(entry.column for entry in choice.entries)
    text = f"{choice.home.file} has no counts or spike times that can be told by name or by value."
    if table:
        counted = [grid.pick(grid.columns(Kind.COUNTS)) for grid in choice.spare_grids()]
        if names := [steps(e)[-1] for source in counted for e in source.entries]:
            text += f" Which of {names[0]} to {names[-1]} are channels?"
        text += " (For a row a spike, name --map spike_time=COLUMN --map unit=COLUMN instead.)"
    choice.ask(Question("map", text, "FIRST:LAST" if table else "NAME", "counts"))
