"""A table of labels and points, as people save it from a spreadsheet."""

import re
import unicodedata
from collections.abc import Callable
from itertools import dropwhile, islice
from math import isfinite
from pathlib import Path

from decoder_server.blocks.formats.table.cells import decimal_mark, is_number, tidy, unguarded
from decoder_server.blocks.formats.table.text import Row, Rows
from decoder_server.errors import UserError

SHAPE = "Give a row for each movement: its label, then its coordinates, such as 2f,-0.7,-0.7,1."
LABEL_HEADERS = ("label", "movement", "name")
AXES = ("x", "y", "z")
TOTALS = ("total", "sum", "mean", "average")
MAX_ROWS = 1000
_UNSEEN = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08]")  # colour codes and padding


def read_space(
    path: Path, encoding: str | None = None, note: Callable[[str], None] | None = None
) -> dict[str, list[float]]:
    """Each label's point. A title, a header, row numbers, remarks and totals are passed over.

    `note` is told if the encoding had to be assumed.
    """
    if not path.is_file():
        raise UserError(f"--space takes 'hand' or a table, and there is no file {path}. {SHAPE}")
    table = Rows(path, encoding)
    rows = [(n, [_UNSEEN.sub("", c).strip() for c in row]) for n, row in islice(table, MAX_ROWS)]
    if note and table.notes:
        note(f"{path.name}: {' '.join(table.notes)}")
    rows = [row for row in rows if not row[1][0].startswith("#") or _has_point(row)]
    body = list(dropwhile(lambda row: not _has_point(row), rows))
    above = rows[: len(rows) - len(body)]
    if body and not above and _is_numbered_header(body[0][1]):
        above, body = body[:1], body[1:]
    header = [cell.lower() for cell in above[-1][1]] if above else []
    # A lone cell below the points is a footnote; a repeated header comes from joined files.
    body = [row for row in body if _has_point(row) or not _is_remark(row[1], header)]
    body = [row for row in body if row[1][0].lower() not in TOTALS or row is not body[-1]]
    if not body:
        raise UserError(f"{path.name} has no points. {SHAPE}")

    width = max(len(cells) for _, cells in body)
    columns = [[[*cells, *[""] * width][i] for _, cells in body] for i in range(width)]
    header = header if len(header) >= width else []
    label, coordinates = _layout(columns, header)
    if header and header[label] in AXES:
        raise UserError(f"{path.name} has no column of labels. {SHAPE}")
    if header and all(header[i] in AXES for i in coordinates):
        coordinates.sort(key=lambda i: header[i])
    marks = {decimal_mark(tidy(cell)) for i in coordinates for cell in columns[i]} - {""}
    space: dict[str, list[float]] = {}
    for row, (line, _) in enumerate(body):
        where = f"{path.name}, line {line}"
        name = unicodedata.normalize("NFC", unguarded(columns[label][row]))
        if not name or not coordinates:
            raise UserError(f"{where} has no {'point' if name else 'label'}. {SHAPE}")
        point = [_coordinate(columns[i][row], marks, where) for i in coordinates]
        if space.setdefault(name, point) != point:
            raise UserError(f"{where} gives {name!r} a second point. Keep one of them.")
    return space


def _has_point(row: Row) -> bool:
    return sum(map(bool, row[1])) > 1 and any(map(is_number, row[1]))


def _is_remark(cells: list[str], header: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return (len(filled) == 1 and " " in filled[0]) or [c.lower() for c in cells] == header


def _is_numbered_header(cells: list[str]) -> bool:
    """pandas heads unnamed columns 0, 1, 2."""
    return cells[0].lower() in ("", *LABEL_HEADERS) and cells[1:] == _counted(len(cells) - 1, 0)


def _counted(count: int, start: int) -> list[str]:
    return [str(number) for number in range(start, start + count)]


def _layout(columns: list[list[str]], header: list[str]) -> tuple[int, list[int]]:
    """Which column holds the labels, and which the coordinates."""
    used = [i for i, cells in enumerate(columns) if any(cells)]
    worded = [i for i in used if sum(map(is_number, columns[i])) < sum(map(bool, columns[i])) / 2]
    named = [i for i, name in enumerate(header[: len(columns)]) if name in LABEL_HEADERS]
    partly_worded = [i for i in used[:1] if not all(map(is_number, columns[i]))]
    full = [i for i in worded if all(columns[i])]
    label = (named or partly_worded or full or used)[0]
    numbering = [_counted(len(columns[0]), start) for start in (0, 1)]
    skipped = {label, *worded, *(i for i in used[:1] if columns[i] in numbering)}
    return label, [i for i in used if i not in skipped]


def _coordinate(cell: str, marks: set[str], where: str) -> float:
    text = tidy(cell)
    if "," in text and marks != {","}:
        raise UserError(
            f"{where}: {cell[:40]!r} leaves the decimal mark in doubt. Use a point throughout."
        )
    try:
        value = float(text.replace(".", "?").replace(",", ".") if marks == {","} else text)
    except ValueError:
        value = float("nan")
    if not is_number(cell) or not isfinite(value):
        problem = f"{cell[:40]!r} is not a number" if cell else "a coordinate is missing"
        raise UserError(f"{where}: {problem}. {SHAPE}")
    return value
