"""Turn what was saved sideways or in a stack into the rows and trials that the rest reads."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from decoder_server.blocks.block import MAX_DIMS, Array
from decoder_server.blocks.contents import Contents, Entry, as_text
from decoder_server.blocks.options import ReadOptions
from decoder_server.errors import UserError

_MOST_CHANNELS = 1024  # a table with more columns, and far fewer rows, has a column for each bin


def upright(files: list[Contents], options: ReadOptions) -> list[Contents]:
    files = [_turned(c) if _lies_sideways(c, files, options) else c for c in files]
    if (order := options.axis_order) is None:
        return files
    if not any(len(entry.shape) == 3 for contents in files for entry in contents.entries):
        raise UserError(f"{files[0].file} has no array with three axes. Leave out --axes.")
    return [replace(c, entries=[_by_trial(entry, order) for entry in c.entries]) for c in files]


def _lies_sideways(table: Contents, files: list[Contents], options: ReadOptions) -> bool:
    if not table.headless or not table.entries:
        return False
    rows, columns = table.entries[0].shape[0], len(table.entries)
    if table is files[0] and options.channels_in:
        return options.channels_in == "rows" and "counts" not in options.map
    others = {n for c in files if c is not table for e in c.entries for n in e.shape}
    others |= {len(c.entries) for c in files if c is not table and c.headless}
    if rows in others and columns not in others and columns <= _MOST_CHANNELS:
        return False
    few_rows = rows <= MAX_DIMS and table is not files[0]
    return columns >= 4 * rows and (columns > _MOST_CHANNELS or columns in others or few_rows)


def _turned(table: Contents) -> Contents:
    """Each row as a column. A first cell of text is its name."""
    columns = [entry.load() for entry in table.entries]
    named = columns[0].dtype.kind == "U"
    if any(column.dtype.kind == "U" for column in columns[named:]):
        raise UserError(f"{table.file} has a row for each channel, but text among the numbers.")
    rows = np.column_stack(columns[named:])
    names = columns[0].tolist() if named else [str(i) for i in range(1, len(rows) + 1)]
    entries = [
        Entry(name, row.shape, row.view, table.file, column=i, text=partial(as_text, row))
        for i, (name, row) in enumerate(zip(names, rows, strict=True), 1)
    ]
    note = "it has a column for each bin, so it was transposed: its rows are called columns here."
    notes = [*table.notes, note]
    return replace(table, entries=entries, headless=not named, turned=True, notes=notes)


def _by_trial(entry: Entry, order: tuple[int, ...]) -> Entry:
    """`order` has the axes of the trials, the bins and the channels or dimensions."""
    if len(entry.shape) != 3 or entry.ragged:
        return entry
    load = cache(partial(_cells, entry, order))
    return replace(entry, shape=(entry.shape[order[0]],), load=load, ragged=True)


def _cells(entry: Entry, order: tuple[int, ...]) -> list[Array]:
    return list(np.transpose(entry.load(), order))
