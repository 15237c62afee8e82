"""Load the neural data. Its values say whether it is counts or spike times."""

from itertools import permutations
from typing import Any

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.blocks.contents import as_text, compact
from decoder_server.blocks.ingest.choose import Choice
from decoder_server.blocks.ingest.clocks import numbers
from decoder_server.blocks.ingest.grid import is_numeric
from decoder_server.blocks.ingest.names import natural, steps
from decoder_server.blocks.ingest.neural import Neural, of_trains, of_trains_by_trial
from decoder_server.blocks.ingest.sources import Source
from decoder_server.blocks.ingest.spike_rows import read_spike_rows
from decoder_server.blocks.ingest.values import (
    are_running_totals,
    are_trains,
    begins_with_names,
    is_whole,
    padded_trains,
    unpadded,
)
from decoder_server.blocks.options import AXES
from decoder_server.blocks.questions import Answer, Question
from decoder_server.errors import UserError


def read_neural(choice: Choice) -> Neural:
    if "counts" not in choice.fields:
        return read_spike_rows(choice)
    source = choice.fields["counts"]
    entry, loaded = source.first, [entry.load() for entry in source.entries]
    if entry.hint == "counts":
        return of_trains(source, loaded[0], entry.names)
    if len(loaded) > 1 or (entry.column and not entry.ragged):
        return _from_several(source, loaded, choice)
    if entry.ragged:
        return _from_cells(source, loaded[0], choice)
    values = numbers(loaded[0], source)
    if values.ndim > 2:
        return _ask_for_axes(source, values, choice)
    if not entry.clock and (trains := _padded(values, source, choice)):
        return of_trains(source, trains)
    return _matrices(source, [values], choice)


def _padded(values: Array, source: Source, choice: Choice) -> list[Array] | None:
    matrix = values.reshape(-1, 1) if values.ndim < 2 else values
    trains = None if choice.home.own or not values.size else padded_trains(matrix)
    if trains and (filler := values.size - sum(map(len, trains))):
        choice.note(f"{source.name} holds sorted spike times; {filler:,} cells are only padding.")
    return trains


def _from_cells(source: Source, cells: list[Any], choice: Choice) -> Neural:
    if any(isinstance(cell, list) for cell in cells):
        return of_trains_by_trial(source, [cell if type(cell) is list else [] for cell in cells])
    cells = [numbers(cell, source) for cell in cells]
    if matrices := [cell for cell in cells if cell.ndim == 2 and min(cell.shape) > 1]:
        largest = max(matrices, key=lambda cell: cell.size)
        if not (trains := padded_trains(largest)):
            return _matrices(source, cells, choice, by_trial=True)
        lying = [cell if len(trains) == len(largest) else cell.T for cell in cells]
        return of_trains_by_trial(source, [unpadded(list(cell)) for cell in lying])
    vectors = [cell.ravel() for cell in cells]
    if _are_times(vectors):
        plain = source.first.is_vector
        return of_trains(source, vectors) if plain else _from_grid(source, vectors, choice)
    if source.first.is_vector and len({len(vector) for vector in vectors}) == 1:
        return _matrices(source, [np.column_stack(vectors)], choice, oriented=True)
    return _matrices(source, vectors, choice, by_trial=True, oriented=True)


def _from_several(source: Source, loaded: list[Any], choice: Choice) -> Neural:
    if source.first.ragged:  # such as an array for each brain area, in every trial
        pooled = [cell for cells in loaded for cell in cells]
        flat = all(is_numeric(cell) and cell.size in (0, *cell.shape) for cell in pooled)
        if flat and _are_times([cell.ravel() for cell in pooled]):
            return of_trains(source, pooled)
        each = [_matrices(source, cells, choice, by_trial=True).parts for cells in loaded]
        return Neural(source, [np.hstack(part) for part in zip(*each, strict=True)], by_trial=True)
    if not all(entry.is_vector for entry in source.entries):
        matrices = [_matrices(source, [values], choice).parts[0] for values in loaded]
        return Neural(source, [np.hstack(matrices)])
    pairs = zip(source.entries, loaded, strict=True)
    vectors = [numbers(values, Source((entry,))).ravel() for entry, values in pairs]
    names = None if choice.home.headless else _names(source)
    if len({len(vector) for vector in vectors}) > 1:
        return of_trains(source, vectors, names)
    matrix = np.column_stack(vectors)
    if trains := _padded(matrix, source, choice):
        return of_trains(source, trains, names if len(trains) == len(vectors) else None)
    wide = choice.home.headless and len(vectors) > max(256, 2 * len(matrix)) and not source.mapped
    oriented = choice.home.turned or not (wide or choice.options.channels_in == "rows")
    neural = _matrices(source, [matrix], choice, oriented=oriented)
    neural.names = names if oriented and names is not None else neural.names
    listed = list(neural.names) if neural.names is not None else []
    if listed != sorted(listed, key=natural) and not (source.mapped or choice.home.own):
        choice.note("the channels are not in the order of their names; they keep the file's.")
    return neural


def _names(source: Source) -> Array:
    """The last step of each path that tells them apart, as in units/7/times."""
    for step in (-1, -2):
        names = [steps(entry)[step:][0] for entry in source.entries]
        if len(set(names)) > 1:
            break
    return np.array(names)


def _are_times(vectors: list[Array]) -> bool:
    """Spike times are sorted, or differ in number; counts repeat."""
    known = [vector[np.isfinite(vector)] for vector in vectors]
    pooled = np.concatenate(known)
    if are_trains(known) or all((np.diff(v.astype(float)) > 0).all() for v in known):
        return len(pooled) > len(known) or not is_whole(pooled) or 0 in map(len, known)
    repeats = is_whole(pooled) and len(np.unique(pooled)) < min(len(pooled) / 10, 50)
    return len({len(vector) for vector in vectors}) > 1 and not repeats


def _from_grid(source: Source, trains: list[Array], choice: Choice) -> Neural:
    """A cell matrix of spike times: electrodes × their units, or trials × units."""
    rows, channels_in = source.first.shape[0], choice.options.channels_in
    columns = [trains[i : i + rows] for i in range(0, len(trains), rows)]
    if channels_in:
        trials = columns if channels_in == "rows" else zip(*columns, strict=True)
        return of_trains_by_trial(source, [list(trial) for trial in trials])
    clocks = [*choice.clocks, *(s for f, s in choice.fields.items() if f.endswith("time"))]
    last = max((float(np.nanmax(train)) for train in trains if len(train)), default=0.0)
    ends = [np.nanmax(c.first.load()) for c in clocks if not c.first.ragged]
    if not source.picked and not (last > 30 and any(0.5 < end / last < 2 for end in ends)):
        every = f"{source.name}[1:{len(trains)}]"
        answers = (
            Answer(f"{rows} units in {len(columns)} trials", {"channels_in": "rows"}),
            Answer(f"{len(columns)} units in {rows} trials", {"channels_in": "columns"}),
            Answer("each cell is a unit", {"map": {"counts": every}}),
        )
        text = f"{source.place} is {rows} × {len(columns)} cells of spike times."
        choice.ask(Question("channels_in", text, choices=answers))
    names = np.array([f"ch{i % rows + 1}_unit{i // rows + 1}" for i in range(len(trains))])
    filled = [i for i, train in enumerate(trains) if len(train) or source.picked]
    return of_trains(source, [trains[i] for i in filled], names[filled])


def _ask_for_axes(source: Source, values: Array, choice: Choice) -> Neural:
    if values.ndim > 3:
        raise UserError(f"{source.place} has {values.ndim} axes. Save it with two or three.")
    # What has a value a trial shows which axis they are.
    labels = [s.first for f, s in choice.fields.items() if f.startswith("target")]
    trials = {max(entry.shape, default=0) for entry in labels if entry.is_vector} & {*values.shape}
    answers = []
    for order in permutations(AXES):
        if trials and values.shape[order.index("trials")] not in trials:
            continue
        sizes = (f"{size:,} {axis}" for size, axis in zip(values.shape, order, strict=True))
        answers.append(Answer(", ".join(sizes), {"axes": ",".join(order)}))
    text = f"{source.place} is {source.first.size_text}, and nothing says which axis is which."
    choice.ask(Question("axes", text, "ORDER", choices=tuple(answers)))
    return _matrices(source, list(values), choice, by_trial=True, oriented=True)


def _matrices(
    source: Source, cells: list[Any], choice: Choice, by_trial: bool = False, oriented: bool = False
) -> Neural:
    parts = [numbers(cell, source) for cell in cells]
    parts = [part.reshape(-1, 1) if part.ndim < 2 else part for part in parts]
    if deep := [part.shape for part in parts if part.ndim > 2]:
        raise UserError(f"{source.place} has a part of shape {deep[0]}, where two axes are needed.")
    if not (filled := [part for part in parts if part.size]):
        raise UserError(f"{source.place} has no bins.")
    if not oriented and _channels_in_rows(source, filled, choice):
        choice.note(f"{source.first.name} has a row for each channel, so it was transposed.")
        parts, filled = [part.T for part in parts], [part.T for part in filled]
    if len(widths := {part.shape[1] for part in filled}) > 1:
        raise UserError(
            f"{source.place} has from {min(widths)} to {max(widths)} channels in a trial, but "
            f"needs the same in all. If they are the other way round, give --channels-in."
        )
    width = widths.pop()
    kept = source.kept(width)
    parts = [(part if part.size else np.zeros((0, width), np.uint8))[:, kept] for part in parts]
    names = None if source.first.names is None else source.first.names[kept]
    if choice.home.own:
        return Neural(source, parts, by_trial=by_trial, names=names)
    if not by_trial and begins_with_names(parts[0]):
        choice.note(f"{source.name} begins with the channels' numbers, which are no bin.")
        names, parts = as_text(parts[0][0]), [parts[0][1:]]
    if not choice.options.as_is and are_running_totals(max(parts, key=len)):
        choice.note(f"{source.name} only rises, as running totals do, so its steps are the counts.")
        parts = [_steps(part) for part in parts]
    return Neural(source, [compact(part) for part in parts], by_trial=by_trial, names=names)


def _steps(totals: Array) -> Array:
    """The first bin is unknown if the counter was already running."""
    counts = np.diff(totals.astype(float), axis=0, prepend=0)
    if counts[:1].max(initial=0) > 2 * counts[1:].max(initial=0):
        counts[0] = np.nan
    return counts


def _channels_in_rows(source: Source, parts: list[Array], choice: Choice) -> bool:
    if choice.options.channels_in:
        return choice.options.channels_in == "rows"
    if choice.home.own or choice.options.axes:
        return False
    heights, widths = ({part.shape[axis] for part in parts} for axis in (0, 1))
    if len(heights) > 1 or len(widths) > 1:
        return len(heights) == 1
    rows, columns = map(int, parts[0].shape)
    if source.first.clock:
        return len(source.first.clock()) == columns != rows
    # What has a row for each bin: a clock or the movement, and else the trials or their targets.
    timed = [s for f, s in choice.fields.items() if f in ("time", "position", "velocity")]
    timed += [clock for clock in choice.clocks if not clock.guessed or clock.picked]
    labelled = [s for f, s in choice.fields.items() if f.startswith(("trial", "target", "label"))]
    for others in (timed, [] if len(parts) > 1 else labelled):
        shapes = [np.shape(s.first.load()[-1]) if s.first.ragged else s.first.shape for s in others]
        lengths = {max(shape, default=0) for shape in shapes}
        fits = [bool({n, n + 1} & lengths) for n in (rows, columns)]
        if fits[0] != fits[1] and (others is timed or max(rows, columns) < 1000):
            return fits[1]
    if not source.first.column and (rows >= 2 * columns or columns >= max(4 * rows, 200)):
        return columns > rows
    answers = (
        Answer(f"{columns:,} channels", {"channels_in": "columns"}),
        Answer(f"{rows:,} channels", {"channels_in": "rows"}),
    )
    text = f"{source.place} is {rows:,} × {columns:,}, and either could be the channels."
    choice.ask(Question("channels_in", text, "WHICH", choices=answers))
    return columns > rows
