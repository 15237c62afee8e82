"""Turn what was saved sideways or in a stack into the rows and trials that the rest reads."""

import re
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise

import numpy as np

from decoder_server.blocks.block import MAX_DIMS, Array
from decoder_server.blocks.contents import Contents, Entry, as_text
from decoder_server.blocks.ingest.grid import is_numeric, peek
from decoder_server.blocks.ingest.values import are_trains, is_whole
from decoder_server.blocks.options import ReadOptions
from decoder_server.errors import UserError

_INDEX = re.compile("(?i)(spike_?times_?|spikes[./])index$")
_MOST_CHANNELS = 1024  # a table with more columns, and far fewer rows, has a column for each bin


def upright(files: list[Contents], options: ReadOptions) -> list[Contents]:
    files = [_turned(c) if _lies_sideways(c, files, options) else c for c in files]
    files = [c if c.own else _with_indexed_trains(c) for c in files]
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
    if table.entries[0].hint == "none" and is_numeric(columns[0]):
        del columns[0]  # pandas' row numbers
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


def _with_indexed_trains(contents: Contents) -> Contents:
    """All spikes in one vector, beside the place where each unit's end, as NWB keeps them."""
    vectors = [e for e in contents.entries if e.is_vector and not (e.ragged or e.column)]
    for index in (entry for entry in vectors if _INDEX.search(entry.name)):
        if not is_numeric(ends := peek(index)) or ends.size < 2 or not is_whole(ends):
            continue
        ends = ends.ravel().astype(np.int64)
        for entry in vectors if (np.diff(ends) >= 0).all() else ():
            if entry.group != index.group or not max(entry.shape, default=0) == ends[-1] > len(
                ends
            ):
                continue
            trains = np.split(np.ravel(entry.load()), ends[:-1])
            if is_numeric(trains[0]) and _are_parted(trains):
                split = replace(entry, shape=(len(trains),), load=trains.copy, ragged=True)
                kept = [split if e is entry else e for e in contents.entries if e is not index]
                return replace(contents, entries=kept)
    return contents


def _are_parted(trains: list[Array]) -> bool:
    """Whether each is a unit's. One long train that is cut into trials runs on instead."""
    filled = [train for train in trains if len(train)]
    return are_trains(trains) and any(b[0] < a[-1] for a, b in pairwise(filled))


def _by_trial(entry: Entry, order: tuple[int, ...]) -> Entry:
    """`order` has the axes of the trials, the bins and the channels or dimensions."""
    if len(entry.shape) != 3 or entry.ragged:
        return entry
    load = cache(partial(_cells, entry, order))
    return replace(entry, shape=(entry.shape[order[0]],), load=load, ragged=True)


def _cells(entry: Entry, order: tuple[int, ...]) -> list[Array]:
    return list(np.transpose(entry.load(), order))
