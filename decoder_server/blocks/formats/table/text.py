"""From a table's bytes to rows of cells: its encoding, its separator and its empty rows."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Generator, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import IO

from decoder_server.errors import UserError

Row = tuple[int, list[str]]  # a line number, and the cells

_MARKS = (
    *((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32")),
    *((codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SAMPLE_LINES = 100
_MAX_LINE = 2**24
_NOT_UTF8 = re.compile("[\udc80-\udcff]")


class Rows:
    """The rows of an open table that have something in them."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.name, self.notes = path.name, list[str]()
        self.separator = ","
        self._path, self._stated = path, encoding

    def __iter__(self) -> Generator[Row, None, None]:
        encoding = _encoding(self._path, self._stated)
        errors = "surrogateescape" if encoding.startswith("utf-8") else "strict"
        try:
            with self._path.open(encoding=encoding, errors=errors, newline="") as file:
                lines = self._lines(file)
                sample = list(islice(lines, _SAMPLE_LINES))
                self.separator = _separator(sample)
                yield from self._split(chain(sample, lines))
        except UnicodeError:
            raise UserError(
                f"{self.name} is cut short, or is not {encoding} text. "
                f"Save it as UTF-8, or name its encoding with --encoding."
            ) from None

    def _lines(self, file: IO[str]) -> Iterator[str]:
        for number, line in enumerate(iter(lambda: file.readline(_MAX_LINE), ""), 1):
            if len(line) == _MAX_LINE or (number < 4 and line.count("\0") > 8):
                raise UserError(f"{self.name} is not a text table. Save it as CSV.")
            if not line.isascii() and _NOT_UTF8.search(line):
                line = _NOT_UTF8.sub(_as_windows, line)
                self.notes[:] = self.notes or [
                    f"line {number} is not UTF-8, so such bytes were read as Windows-1252. "
                    f"If names look wrong, give --encoding."
                ]
            yield line

    def _split(self, lines: Iterator[str]) -> Iterator[Row]:
        if self.separator == " ":
            lines = (line.lstrip("#%").strip() for line in lines)
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        try:
            for cells in reader:
                first = cells[0].strip() if cells else ""
                if not first.startswith("```") and (first or any(map(str.strip, cells))):
                    yield reader.line_num, cells
        except csv.Error as error:
            raise UserError(
                f"{self.name}, line {reader.line_num}: {error}. Look for a quote left open."
            ) from None


def _as_windows(found: re.Match[str]) -> str:
    return found[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def _encoding(path: Path, stated: str | None) -> str:
    with path.open("rb") as file:
        head = file.read(256)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise UserError(f"{path.name} is a workbook or an archive, not text. Save it as CSV.")
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if stated:
        return stated
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > len(head) / 3:
            return encoding
    return "utf-8"


def _separator(sample: list[str]) -> str:
    """The sign that most lines hold equally often. A comma comes last: it may be a decimal mark."""
    if sample and (stated := re.match(r'"?sep=([,;\t|])', sample[0])):
        return stated[1]
    plain = re.sub(r'"[^"]*"', "q", "".join(sample))
    lines = [line.strip(" ") for line in re.split(r"[\r\n]+", plain) if re.search(r"\w", line)]
    lines = [line for line in lines if not line.startswith(("#", "%", "```"))] or lines
    for sign in "\t;|,":
        for count, agreeing in Counter(line.count(sign) for line in lines).most_common(1):
            if count and agreeing * 2 > len(lines):
                return sign
    found = {sign: sum(line.count(sign) for line in lines) for sign in ",;\t"}
    if not any(found.values()) and lines and " " in lines[-1]:
        return " "
    return max(found, key=lambda sign: found[sign])
