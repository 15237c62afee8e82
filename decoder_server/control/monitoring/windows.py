"""A window onto a trajectory's columns, as JSON or CSV."""

import csv
import io
from collections.abc import Callable
from typing import Any

import numpy as np
from pydantic_core import to_json  # many times faster than json, on lists of floats

from decoder_server.blocks.block import Array
from decoder_server.control.models.stream import Window
from decoder_server.control.monitoring.trajectory import NUMBERS, TEXTS, VECTORS, Columns
from decoder_server.errors import UserError

MAX_ROWS = 200_000

_PIECE_ROWS = 1000  # one call into C holds Python's lock throughout, so none is given more
_LAST_IN_CSV = ("moving", "click", "reason")  # the columns before them have promised places
_CASTS: dict[str, Callable[[float], Any]] = {"seq": int, "trial": int, "click": bool}


def render(columns: Columns, window: Window) -> bytes:
    """The rows that meet every condition of the window, in its format."""
    keep = _chosen_rows(columns, window)
    columns = {name: column[keep] for name, column in columns.items()}
    return _csv(columns) if window.format == "csv" else _json(columns)


def as_lists(columns: Columns) -> dict[str, list[Any]]:
    """Lists of equal length, with None for what is unknown."""
    return {name: _values(name, column) for name, column in columns.items()}


def _chosen_rows(columns: Columns, window: Window) -> Array:
    time_s = columns["time_s"]
    keep = np.ones(len(time_s), bool)
    if window.seconds is not None and len(time_s):
        keep &= time_s > time_s[-1] - window.seconds + 1e-9
    if window.start_s is not None:
        keep &= time_s >= window.start_s - 1e-9
    if window.end_s is not None:
        keep &= time_s <= window.end_s + 1e-9
    if window.trial is not None:
        keep &= columns["trial"] == window.trial
    if keep.sum() > MAX_ROWS:
        raise UserError(
            f"That window has {keep.sum():,} bins, past the limit of {MAX_ROWS:,}. Narrow it with "
            f"start_s and end_s, or download the block."
        )
    return keep


def _values(name: str, column: Array) -> list[Any]:
    if name in TEXTS:
        return [text or None for text in column.tolist()]
    known = np.isfinite(column)
    if column.ndim > 1:
        known = known.all(axis=1) & (column.shape[1] > 0)
    values = column[known].tolist()
    filled = iter(map(_CASTS[name], values) if name in _CASTS else values)
    return [next(filled) if is_known else None for is_known in known.tolist()]


def _pieces(rows: int) -> list[slice]:
    return [slice(start, start + _PIECE_ROWS) for start in range(0, rows, _PIECE_ROWS)]


def _json(columns: Columns) -> bytes:
    members = []
    for name, column in columns.items():
        items = (to_json(_values(name, column[rows]))[1:-1] for rows in _pieces(len(column)))
        members.append(b'"%s":[%s]' % (name.encode(), b",".join(items)))
    return b"{%s}" % b",".join(members)


def _csv(columns: Columns) -> bytes:
    dims = columns["velocity"].shape[1]
    axes = list("xyz"[:dims]) if dims <= 3 else [str(i) for i in range(dims)]
    table = {name: columns[name] for name in (*NUMBERS, *TEXTS) if name not in _LAST_IN_CSV}
    for name in VECTORS:
        table |= {f"{name}_{axis}": columns[name][:, i] for i, axis in enumerate(axes)}
    table |= {name: columns[name] for name in _LAST_IN_CSV}
    file = io.StringIO()
    writer = csv.writer(file)
    writer.writerow(table)
    for rows in _pieces(len(columns["seq"])):
        cells = [_cells(name, column[rows]) for name, column in table.items()]
        for row in zip(*cells, strict=True):
            writer.writerow(row)
    return file.getvalue().encode()


def _cells(name: str, column: Array) -> list[Any]:
    values = _values(name, column)
    if name not in TEXTS:
        return values
    # An uploaded block may hold any text, which a spreadsheet must not run as a formula.
    return [f"'{text}" if text and not text[0].isalnum() else text for text in values]
