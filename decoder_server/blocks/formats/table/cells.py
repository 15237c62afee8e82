"""A table's columns, and numbers as people and their programs write them."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.blocks.contents import as_text, compact
from decoder_server.blocks.options import ReadOptions
from decoder_server.errors import UserError

MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "<na>")
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", " ", "'", "＝", "＋", "－", "＠")
_TRUTH = {"true": "1", "false": "0"}
_NUMBER = re.compile(r"[-+]?((\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?|inf(inity)?|nan)")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}


def guarded(text: str) -> str:
    """Text that a spreadsheet will not run. An apostrophe is guarded too, so this can be undone."""
    return "'" + text if text.startswith(FORMULA_STARTS) else text


def unguarded(text: str) -> str:
    return text[1:] if text[:1] == "'" and text[1:].startswith(FORMULA_STARTS) else text


def tidy(cell: str) -> str:
    """A number's cell without its typography."""
    cell = unicodedata.normalize("NFKC", cell).strip().lower().replace("−", "-")
    return re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", _TRUTH.get(cell, cell))


def without_point(label: str) -> str:
    """A spreadsheet may have saved the label 7 as 7.0."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", label)


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(tidy(cell)))


@dataclass
class Table:
    """What the columns of one file share."""

    file: str
    options: ReadOptions
    own: bool
    decimal: str  # "." or ",", or "" while nothing has shown which
    lines: Array = field(default_factory=lambda: np.zeros(0, int))
    uneven: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class Column:
    """Cells in chunks of rows. Channels are parsed at once, as text would take far more memory."""

    def __init__(self, name: str, table: Table, eager: bool) -> None:
        self.name, self.table, self.eager = name, table, eager
        self.chunks: list[Array] = []
        self._values: Array | None = None

    def add(self, cells: Sequence[str]) -> None:
        digits = "".join(cells) if self.eager else ""
        if len(digits) == len(cells) and digits.isascii() and digits.isdigit() and all(cells):
            self.chunks.append(np.frombuffer(digits.encode(), np.uint8) - ord("0"))
        elif self.eager and (values := self._plain(cells, digits)) is not None:
            self.chunks.append(compact(values))
        else:
            self.chunks.append(np.array(cells, object))

    def is_blank(self) -> bool:
        return all(c.dtype == object and not "".join(c).strip() for c in self.chunks)

    def text(self) -> Array:
        cells = np.concatenate([c if c.dtype == object else as_text(c) for c in self.chunks])
        clean = unguarded if self.table.own else _clean_text
        cleaned = {cell: clean(cell) for cell in set(cells.tolist())}
        if max(map(len, cleaned)) * len(cells) > 2**28:
            raise UserError(f"{self.table.file}: column {self.name} has a quote left open.")
        return np.array([cleaned[cell] for cell in cells.tolist()], str)

    def load(self) -> Array:
        """Numbers, with NaN for what is missing; or text, if most cells are words."""
        if self._values is None:
            self._values = self._parsed()
        return self._values

    def _plain(self, cells: Sequence[str], joined: str) -> Array | None:
        if "_" in joined or (self.table.decimal == "," and "." in joined):
            return None  # float() takes 1_0 for 10, and 1.000 may be a thousand
        try:
            return np.array(cells, float)
        except ValueError:
            return None

    def _parsed(self) -> Array:
        parsed, start, bad = [], 0, list[tuple[int, str]]()
        for chunk in self.chunks:
            values = chunk
            if chunk.dtype == object:
                cells = chunk.tolist()
                if (plain := self._plain(cells, "".join(cells))) is None:
                    known = {cell: self._number(cell) for cell in set(cells)}
                    bad += [(start + i, c) for i, c in enumerate(cells) if known[c] is None]
                    plain = np.array([known[cell] for cell in cells], float)
                values = plain
            parsed.append(values)
            start += len(chunk)
        numbers = np.concatenate(parsed)
        if len(bad) > np.isfinite(numbers).sum() and not any(is_number(c) for _, c in bad[:20]):
            return self.text()
        if bad:
            self._report(*bad[0], len(bad))
        return numbers

    def _number(self, cell: str) -> float | None:
        if (cell := tidy(cell)) in MISSING:
            return np.nan
        if not _NUMBER.fullmatch(cell):
            return None
        mark = self.table.decimal or decimal_mark(cell) or "."
        group = "," if mark == "." else "."
        whole, found, rest = cell.partition(mark)
        if group in whole and self.table.decimal and _GROUPED[group].fullmatch(whole):
            whole = whole.replace(group, "")
        try:
            return None if group in whole + rest else float(whole + "." * len(found) + rest)
        except ValueError:
            return None

    def _report(self, row: int, cell: str, count: int) -> None:
        table = self.table
        where = f"line {table.lines[row]}, column {self.name}: {cell[:40]!r}"
        if table.options.skip_bad:
            table.notes.append(f"{where} is not a number; {count:,} such were taken as unknown.")
        elif is_number(cell):
            raise UserError(
                f"{table.file}, {where} leaves the decimal mark in doubt. Use one mark "
                f"throughout, and name it with --decimal point or --decimal comma."
            )
        else:
            raise UserError(
                f"{table.file}, {where} is not a number. "
                f"Mend it, or take such cells as unknown with --skip-bad."
            )


def decimal_mark(cell: str) -> str:
    """The decimal mark that a number shows for certain: 0,5 does and 1,234 does not."""
    if "." in cell and "," in cell:
        return "." if cell.rfind(".") > cell.rfind(",") else ","
    for mark in ".,":
        if cell.count(mark) == 1 and not _GROUPED[mark].fullmatch(cell):
            return mark
    return ""


def _clean_text(cell: str) -> str:
    cell = unicodedata.normalize("NFC", cell).replace("\xa0", " ").strip().strip("\0")
    return "" if cell in ("NA", "NaN", "nan", "#N/A") else cell
