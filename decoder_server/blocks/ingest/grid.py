"""An array as rows and columns, with what each column's values say."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from decoder_server.blocks.block import MAX_DIMS, Array
from decoder_server.blocks.contents import Entry
from decoder_server.blocks.ingest.sources import Source
from decoder_server.blocks.ingest.values import Kind, is_whole, kind_of
from decoder_server.errors import UserError

_JUDGED_ROWS = 60_000
_JUDGED_CELLS = 1_000_000
_MAX_PEEK_CELLS = 2**28  # a larger array that nothing names is raw voltage, and stays on disk


@dataclass(frozen=True, eq=False)
class Grid:
    """The longer axis is taken for the rows. Trials are put end to end."""

    source: Source
    head: Array  # the first rows, which are all that is judged
    rows: int
    kinds: tuple[Kind, ...]

    def columns(self, *kinds: Kind) -> list[int]:
        return [i for i, kind in enumerate(self.kinds) if kind in kinds]

    def pick(self, columns: Iterable[int]) -> Source:
        columns = tuple(columns)
        if len(columns) == len(self.kinds) and columns == tuple(sorted(columns)):
            return self.source
        if len(self.source.entries) > 1:
            return replace(self.source, entries=tuple(self.source.entries[i] for i in columns))
        picked = self.source.picked
        return replace(self.source, picked=tuple(picked[i] if picked else i for i in columns))

    def part(self, columns: list[int]) -> "Grid":
        kinds = tuple(self.kinds[i] for i in columns)
        return Grid(self.pick(columns), self.head[:, columns], self.rows, kinds)

    @property
    def is_straight(self) -> bool:
        """Whether every column that varies rises or falls evenly."""
        varied = self.columns(Kind.SMOOTH, Kind.COUNTS, Kind.OTHER, Kind.STEPS)
        return all(kind_of(-self.head[:, i]) is Kind.CLOCK for i in varied)

    def clocks(self) -> list[int]:
        """The columns that time the others. A hand that keeps a straight line rises too."""
        if len(self.kinds) == 1:
            return self.columns(Kind.CLOCK, Kind.TIMES)
        if not self.is_straight:
            uneven = len(self.columns(Kind.SMOOTH)) > 1
            return self.columns(Kind.CLOCK) or self.columns(Kind.TIMES)[:uneven]
        if len(self.kinds) > 2 and self.kinds[0] is Kind.CLOCK and not is_whole(self.head):
            first, second = self.head[:2, 0]
            return [0] if first == 0 or np.isclose(second, 2 * first) else []
        return []


def peek(entry: Entry) -> Any:
    """An entry's values, or None: a flaw in an array that may never be used stops nothing."""
    if not 0 < prod(entry.shape) <= _MAX_PEEK_CELLS:
        return None
    try:
        return entry.load()
    except UserError:
        return None


def is_numeric(values: Any) -> bool:
    return isinstance(values, np.ndarray) and values.dtype.kind in "buif"


def grid_of(source: Source) -> Grid | None:
    """Of one matrix, of a matrix for each trial, or of vectors side by side."""
    several = len(source.entries) > 1
    parts = [_side_by_side(source)] if several else _upright_parts(source.first)
    if not parts or not parts[0].size:
        return None
    width = parts[0].shape[1]
    most = _JUDGED_ROWS if width <= MAX_DIMS else max(_JUDGED_CELLS // width, 500)
    needed = int(np.searchsorted(np.cumsum([len(part) for part in parts]), most)) + 1
    head = np.concatenate([part[:most] for part in parts[:needed]])[:most]
    head = np.asfortranarray(head[:, source.kept(width)], float)
    rows = max(source.first.shape) if several else sum(map(len, parts))
    return Grid(source, head, rows, tuple(kind_of(column) for column in head.T))


def _side_by_side(source: Source) -> Array:
    """What cannot be read is NaN here, and is reported if it comes to be used."""
    entries = source.entries
    if any(e.ragged or not e.is_vector or prod(e.shape) != prod(entries[0].shape) for e in entries):
        return np.zeros((0, 0))
    rows = min(prod(entries[0].shape), _JUDGED_ROWS)
    columns = (peek(entry) for entry in entries)
    unread = np.full(rows, np.nan, np.float32)
    return np.column_stack([c.ravel()[:rows] if is_numeric(c) else unread for c in columns])


def _upright_parts(entry: Entry) -> list[Array]:
    if entry.hint == "counts" or (loaded := peek(entry)) is None:
        return []
    cells = [c for c in (loaded if entry.ragged else [loaded]) if type(c) is list or c.size]
    if not all(is_numeric(cell) and cell.ndim <= 2 for cell in cells):
        return []
    parts = [cell.reshape(-1, 1) if cell.ndim < 2 else cell for cell in cells]
    heights, widths = ({part.shape[axis] for part in parts} for axis in (0, 1))
    if len(heights) != 1:
        return parts if len(widths) == 1 else []
    lying = len(widths) > 1 or (max(widths) > max(heights) and not entry.clock)
    return [part.T for part in parts] if lying else parts
