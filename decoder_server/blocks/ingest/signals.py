"""Everything but the counts: load a field as rows and columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from decoder_server.blocks.block import MAX_DIMS, TEXT_FIELDS, Array
from decoder_server.blocks.contents import Entry, as_text
from decoder_server.blocks.ingest.choose import Choice
from decoder_server.blocks.ingest.neural import Neural
from decoder_server.blocks.ingest.sources import Source
from decoder_server.errors import UserError


class Misfit(UserError):
    """A source cannot be the field that it was taken for."""


class Untimed(Misfit):
    """It has neither a row for each bin nor times of its own."""


def load_parts(field: str, source: Source, neural: Neural, choice: Choice) -> list[Array]:
    """Rows × columns for each part of the recording."""
    each = [_upright(_parts(field, e, neural, choice), e, field, neural) for e in source.entries]
    parts = []
    for columns in zip(*each, strict=True):
        if len({len(column) for column in columns}) > 1:
            raise Misfit(f"{source.place} differ in length.")
        part = np.hstack(columns) if len(columns) > 1 else columns[0]
        parts.append(part[:, source.kept(part.shape[1])] if part.size else part)
    if not any(part.size for part in parts):
        raise Misfit(f"{source.place} is empty.")
    return parts


def _parts(field: str, entry: Entry, neural: Neural, choice: Choice) -> list[Any]:
    loaded: Any = entry.text() if entry.text and field in TEXT_FIELDS else entry.load()
    place, count = f"{entry.file}: {entry.name}", len(neural.parts)
    if entry.ragged:
        loaded = _active(loaded, field, choice)
        if any(isinstance(cell, list) for cell in loaded):
            raise Misfit(f"{place} has cells inside cells.")
        if neural.by_trial and len(loaded) == count:
            return list(loaded)
        loaded = _stacked(loaded, place)
    values = as_text(loaded) if loaded.dtype.kind == "S" else loaded
    if not neural.by_trial:
        return [values]
    if neural.trials is not None and (column := choice.beside(entry, "trial")):
        trial = np.ravel(column.load())
        return [_collapsed(values[trial == key], field) for key in neural.trials]
    if field == "time" and entry.is_vector and values.size != count:
        return [values] * count  # one time axis for all trials
    if count not in values.shape:
        raise Misfit(f"{place} has shape {values.shape}, but there are {count:,} trials.")
    return list(np.moveaxis(values, values.shape.index(count), 0))


def _active(cells: Sequence[Array], field: str, choice: Choice) -> Sequence[Array]:
    """Of the several targets that a trial showed, the one to reach for."""
    if field != "target" or not (source := choice.fields.get("active_target")):
        return cells
    active = np.ravel(source.first.load())
    choice.take(source, "which target was active (from 0)")
    return [
        cell[int(i)] if 0 <= i < len(cell) else np.zeros(0)
        for cell, i in zip(cells, active, strict=True)
    ]


def _stacked(cells: Sequence[Array], place: str) -> Array:
    """A row for each cell."""
    rows = [np.ravel(cell) for cell in cells]
    if len(sizes := {row.size for row in rows} - {0}) != 1:
        raise Misfit(f"{place} does not have the same number of values in each row.")
    text = any(row.dtype.kind == "U" and row.size for row in rows)
    blank = np.full(sizes.pop(), "" if text else np.nan)
    return np.array([row if row.size else blank for row in rows])


def _collapsed(values: Array, field: str) -> Array:
    constant = field not in ("position", "velocity", "time") and len(np.unique(values)) == 1
    return values[:1] if constant else values


def _upright(parts: list[Any], entry: Entry, field: str, neural: Neural) -> list[Array]:
    arrays = [np.asarray(part) for part in parts]
    if any(array.ndim > 2 for array in arrays):
        raise Misfit(f"{entry.file}: {entry.name} has more than two axes.")
    arrays = [array.reshape(-1, 1) if array.ndim < 2 else array for array in arrays]
    largest = max(range(len(arrays)), key=lambda i: arrays[i].size)
    rows, columns = arrays[largest].shape
    if neural.by_trial and field == "target" and min(rows, columns) == 1:
        sizes = {array.size for array in arrays} - {0}
        if len(sizes) == 1 and sizes.pop() <= MAX_DIMS:  # one point for the whole trial
            return [array.reshape(min(array.size, 1), array.size) for array in arrays]
    given = entry.clock or entry.group == "trials" or (entry.ragged and not neural.by_trial)
    fits = not neural.spikes and rows == len(neural.parts[largest])
    return [array.T for array in arrays] if columns > rows and not (given or fits) else arrays
