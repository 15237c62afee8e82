"""Find a table's header and hand over its columns."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from itertools import chain, islice
from pathlib import Path

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.blocks.contents import (
    VERSION_NAME,
    Contents,
    Entry,
    array_entry,
    check_size,
    check_version,
    listing,
    parse_meta,
)
from decoder_server.blocks.formats.table.cells import Column, Table, decimal_mark, is_number, tidy
from decoder_server.blocks.formats.table.header import first_data_row, header
from decoder_server.blocks.formats.table.text import Row, Rows
from decoder_server.blocks.ingest.names import is_channel_name
from decoder_server.blocks.ingest.values import MIN_ROWS, are_trains
from decoder_server.blocks.options import ReadOptions
from decoder_server.errors import UserError

_SAMPLE_ROWS = 100
_CHUNK_CELLS = 500_000
_CHUNK_ROWS = 1000  # many more rows at once keep the garbage collector busy
# What pandas, R, MATLAB and Excel call columns that were never named.
_UNNAMED = re.compile(r"(?i)(|v|x|var|col|column ?)\d+")


def read_table(path: Path, options: ReadOptions, max_bytes: int) -> Contents:
    check_size(path.stat().st_size, max_bytes, path.name)
    source = Rows(path, options.encoding)
    with closing(iter(source)) as rows:
        first = list(islice(rows, 1))  # by now the separator is known
        contents = table_of(path.name, chain(first, rows), options, source.separator)
    contents.notes[:0] = source.notes
    return contents


def is_unnamed(name: str) -> bool:
    return bool(_UNNAMED.fullmatch(name))


def table_of(file: str, rows: Iterator[Row], options: ReadOptions, separator: str = "") -> Contents:
    """Rows with no separator are a sheet's, which end at their last filled cell."""
    sample = list(islice(rows, _SAMPLE_ROWS))
    if not separator:
        widest = max(len(cells) for _, cells in sample)
        sample = [_filled_out(row, widest) for row in sample]
        rows = (_filled_out(row, widest) for row in rows)
    elif _has_line_a_unit(sample):
        trains = [_train(row, file) for row in chain(sample, rows)]
        return Contents(
            file, [Entry("spike_times", (len(trains),), trains.copy, file, ragged=True)]
        )
    first, width = first_data_row(sample, file)
    names, units, used = header([cells for _, cells in sample[:first]], width)
    own = VERSION_NAME in names
    table = Table(file, options, own, _decimal(sample[first:], separator, options))
    unnamed = all(is_unnamed(name) for name in names if name)
    columns = [
        Column(name or str(i), table, unnamed or _is_numeric(name))
        for i, name in enumerate(names, 1)
    ]
    _fill(columns, chain(sample[first:], rows), table, width)
    if first > used:
        table.notes.append(f"skipped the title above line {sample[first - used][0]}.")
    contents = Contents(file, [], own, versioned=own, headless=unnamed, notes=table.notes)
    for i, (column, name, unit) in enumerate(zip(columns, names, units, strict=True), 1):
        if name or not column.is_blank():
            label = str(i) if unnamed or not name else name
            column.name = label = label.partition(":")[0] if own else label
            hint = "none" if any(names) and not name else ""  # such as pandas' row numbers
            entry = Entry(
                *(label, table.lines.shape, column.load, file),
                unit=unit,
                hint=hint,
                column=i,
                text=column.text,
                lines=table.lines,
            )
            contents.entries.append(entry)
    return as_own(contents, names) if own else contents


def _has_line_a_unit(sample: list[Row]) -> bool:
    """Lines of sorted numbers that mostly differ in length are each a unit's spike times."""
    lengths = [len(cells) for _, cells in sample]
    if len(set(lengths)) <= max(len(lengths) / 2, 1) or max(lengths) < MIN_ROWS:
        return False
    try:
        return are_trains([_train(row, "") for row in sample])
    except UserError:
        return False


def _train(row: Row, file: str) -> Array:
    try:
        return np.array([cell for cell in row[1] if cell.strip()], float)
    except ValueError:
        raise UserError(f"{file}, line {row[0]} has text among its spike times.") from None


def _filled_out(row: Row, width: int) -> Row:
    return row[0], row[1] + [""] * (width - len(row[1]))


def _is_numeric(name: str) -> bool:
    return is_channel_name(name.partition(":")[0]) or "time" in name.lower()


def _decimal(sample: list[Row], separator: str, options: ReadOptions) -> str:
    if options.decimal:
        return "." if options.decimal == "point" else ","
    cells = {tidy(cell) for _, row in sample for cell in row if "," in cell or "." in cell}
    numbers = [cell for cell in cells if is_number(cell)]
    marks = Counter(mark for cell in numbers if (mark := decimal_mark(cell)))
    if marks:
        return marks.most_common(1)[0][0]
    return "," if separator == ";" and any("," in cell for cell in numbers) else ""


def _fill(columns: list[Column], rows: Iterator[Row], table: Table, width: int) -> None:
    lines = []
    while chunk := list(islice(rows, min(max(_CHUNK_CELLS // len(columns), 1), _CHUNK_ROWS))):
        even = [
            cells if len(cells) == width == len(columns) else _evened(*row, columns, width, table)
            for row in chunk
            for cells in row[1:]
        ]
        for column, cells in zip(columns, zip(*even, strict=True), strict=True):
            column.add(cells)
        lines.append(np.array([line for line, _ in chunk]))
    table.lines = np.concatenate(lines)
    if table.uneven:
        uneven = listing(map(str, table.uneven))
        table.notes.append(f"lines with too few or too many cells were taken as unknown: {uneven}.")


def _evened(
    line: int, cells: list[str], columns: list[Column], width: int, table: Table
) -> list[str]:
    count = len(columns)
    if not any(map(str.strip, cells[count:])) and len(cells) >= count:
        return cells[:count]
    if table.options.skip_bad:
        table.uneven.append(line)
        return [""] * count
    raise UserError(
        f"{table.file}, line {line} has {len(cells)} cells where {count} are expected. The file "
        f"may be cut short. Mend it, or take such rows as unknown with --skip-bad."
    )


def as_own(contents: Contents, names: list[str]) -> Contents:
    """Take out what describes our own file rather than its bins."""
    by_name = {entry.name: entry for entry in contents.entries}
    check_version(by_name[VERSION_NAME].load(), contents.file)
    if (meta := by_name.get("meta")) and meta.text:
        contents.meta = parse_meta("".join(meta.text().tolist()), contents.file)
    contents.entries = [e for e in contents.entries if e.name not in (VERSION_NAME, "meta")]
    headers = [name for name in names if is_channel_name(name.partition(":")[0])]
    if headers != [f"ch{i}" for i in range(len(headers))]:
        channels = np.array([name.split(":", 1)[-1] for name in headers])
        contents.entries.append(array_entry("channels", channels, contents.file))
    return contents
