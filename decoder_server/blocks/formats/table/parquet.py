"""A Parquet table. Its columns have types, so nothing is parsed."""

from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.blocks.contents import VERSION_NAME, Contents, Entry, as_text, check_size
from decoder_server.blocks.formats.table.read import as_own, is_unnamed
from decoder_server.errors import require

_BATCH_ROWS = 4096


def read_parquet(path: Path, max_bytes: int) -> Contents:
    table = _load(path, max_bytes)
    # pandas keeps its row numbers in a column of this name.
    named = zip(table.column_names, table.columns, strict=True)
    columns = [(name, column) for name, column in named if not name.startswith("__index_level_")]
    names = [name for name, _ in columns]
    own, headless = VERSION_NAME in names, all(map(is_unnamed, names))
    contents = Contents(path.name, [], own, versioned=own, headless=headless)
    for number, (name, column) in enumerate(columns, 1):
        label = str(number) if headless else name.partition(":")[0] if own else name
        contents.entries.append(_entry(label, column, number, path.name))
    return as_own(contents, names) if own else contents


def _load(path: Path, max_bytes: int) -> Any:
    """Sizes are counted as it is read: asking a damaged file for a column's aborts the process."""
    arrow = require("pyarrow", "tables", f"Reading {path.name}")
    parquet = require("pyarrow.parquet", "tables", f"Reading {path.name}")
    what, batches, size = f"{path.name}, unpacked,", [], 0
    with parquet.ParquetFile(path) as file:
        check_size(file.metadata.num_rows * file.metadata.num_columns, max_bytes, what)
        for batch in file.iter_batches(_BATCH_ROWS, use_threads=False):
            check_size(size := size + batch.nbytes, max_bytes, what)
            batches.append(batch)
        return arrow.Table.from_batches(batches, file.schema_arrow)


def _entry(name: str, column: Any, number: int, file: str) -> Entry:
    shape = (len(column),)
    if not hasattr(column.type, "value_field"):
        load = cache(partial(_values, column))
        return Entry(name, shape, load, file, column=number, text=lambda: as_text(load()))
    # A list in each row: a bin's counts, or a unit's spike times.
    cells = [np.array(cell or [], float) for cell in column.to_pylist()]
    if len({len(cell) for cell in cells}) == 1:
        return Entry(name, (len(cells), len(cells[0])), cache(partial(np.array, cells)), file)
    return Entry(name, shape, cells.copy, file, ragged=True)


def _values(column: Any) -> Array:
    values: Array = column.to_numpy()
    if values.dtype.kind in "mM":
        since = values - np.datetime64(0, "s") if values.dtype.kind == "M" else values
        return np.asarray(since / np.timedelta64(1, "s"))
    if values.dtype.kind in "buif":
        return values
    cells = column.to_pylist()
    if any(isinstance(cell, str) for cell in cells):
        return np.array([cell or "" for cell in cells], str)
    return np.array(cells, float)  # decimals, and flags with holes
