"""The SOURCE of `--map FIELD=SOURCE`: names, patterns, ranges and picked columns."""

import re
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import PurePath
from typing import Any

from decoder_server.blocks.contents import Entry, listing
from decoder_server.errors import UserError

_PICK = re.compile(r"(.+?)(?:\[(?::,)?([\d:,\s-]+)\]|\((?::,)?([\d:,\s-]+?)(?:,:)?\))")
_NUMBERS = re.compile(r"(\d{1,7})(?:\s*[:-]\s*(\d{1,7}))?")


@dataclass(frozen=True)
class Source:
    """The entries that make up one field, side by side."""

    entries: tuple[Entry, ...]
    picked: tuple[int, ...] | None = None  # the columns to keep, from 0
    mapped: bool = False  # by the user
    guessed: bool = False  # from its values alone

    @property
    def first(self) -> Entry:
        return self.entries[0]

    @property
    def terms(self) -> list[str]:
        """As --map takes it, between commas."""
        if self.picked:
            runs = _runs([column + 1 for column in self.picked])
            picks = ",".join(f"{a}:{b}" if b > a else str(a) for a, b in runs)
            return [f"{self.first.name}[{picks}]"]
        if len(self.entries) <= 3 or not self.first.column:
            return [entry.name for entry in self.entries]
        names = {entry.column: entry.name for entry in self.entries}
        return [f"{names[a]}:{names[b]}" if b > a else names[a] for a, b in _runs(list(names))]

    @property
    def name(self) -> str:
        terms = self.terms
        return ",".join(terms) if len(terms) <= 16 else f"{terms[0]},...,{terms[-1]}"

    @property
    def label(self) -> str:
        columns = ("column " if len(self.entries) == 1 else "columns ") * bool(self.first.column)
        return columns + self.name

    @property
    def described(self) -> str:
        return self.label if self.picked or len(self.entries) > 1 else self.first.described

    @property
    def place(self) -> str:
        return f"{self.first.file}: {self.label}"

    def kept(self, count: int) -> Any:
        """An index for the axis of `count` columns."""
        if self.picked is None:
            return slice(None)
        if max(self.picked) >= count:
            raise UserError(f"{self.place} asks for column {max(self.picked) + 1} of {count}.")
        return list(self.picked)


def _runs(numbers: list[int]) -> list[tuple[int, int]]:
    """The first and last of each run of neighbours."""
    runs: list[tuple[int, int]] = []
    for number in numbers:
        first = runs.pop()[0] if runs and runs[-1][1] == number - 1 else number
        runs.append((first, number))
    return runs


def resolve(field: str, text: str, entries: list[Entry], home: str) -> Source:
    """What `text` names. Column numbers, and names found in several files, mean the file `home`."""
    if found := _by_name(text.strip(), entries, home):
        return Source(tuple(found), mapped=True)
    terms = [term.strip() for term in re.split(r",(?![^\[(]*[\])])", text)]
    picked = None
    for term in terms:
        named = _by_name(term, entries, home) or _columns(term, entries, home)
        if not named and (pick := _PICK.fullmatch(term)):
            numbers = pick[2] or pick[3]
            if table := [e for e in entries if e.column and _is_file(pick[1], e.file)]:
                named = [table[i] for i in _indices(numbers, len(table), table[0].file)]
            elif len(terms) == 1:
                named, picked = _by_name(pick[1], entries, home), _indices(numbers, 10**6, term)
        if not named:
            files = " or ".join(dict.fromkeys(entry.file for entry in entries))
            raise UserError(
                f"--map {field}={text}: there is no {term!r} in {files}. "
                f"There are: {listing((entry.name for entry in entries), 30)}."
            )
        found += named
    return Source(tuple(found), picked, mapped=True)


def _is_file(name: str, file: str) -> bool:
    given = PurePath(name.lower())
    return given == PurePath(file.lower()) or given.name in (
        file.lower(),
        PurePath(file).stem.lower(),
    )


def _by_name(term: str, entries: list[Entry], home: str) -> list[Entry]:
    file, _, rest = term.partition(":")
    if rest and (inside := [entry for entry in entries if _is_file(file, entry.file)]):
        return _by_name(rest, inside, inside[0].file) or _columns(rest, inside, inside[0].file)
    if term.isdigit():
        entries = [entry for entry in entries if entry.file == home]
    wanted = _plain(term)
    found = (
        [entry for entry in entries if entry.name == term]
        or [entry for entry in entries if _plain(entry.name) == wanted]
        or [e for e in entries if not e.column and _plain(e.name).endswith("." + wanted)]
        or [e for e in entries if e.file == term and not e.column]  # a file of one array
    )
    found = [entry for entry in found if entry.file == home] or found
    if len(found) > 1:
        names = listing(f"column {e.column}" if e.column else e.name for e in found)
        raise UserError(f"{found[0].file}: {term!r} could be {names}. Give --map one of them.")
    if not found and "*" in term:
        return [e for e in entries if fnmatchcase(_plain(e.name), wanted)]
    return found


def _plain(name: str) -> str:
    return name.casefold().replace("/", ".").strip(".")


def _columns(term: str, entries: list[Entry], home: str) -> list[Entry]:
    """A table's columns as FIRST:LAST, by name or by number."""
    first, _, last = term.partition(":")
    ends = [_by_name(end.strip(), entries, home) for end in (first, last)] if last else []
    if ends and all(ends) and ends[0][0].column:
        a, b = ends[0][0], ends[1][0]
        return [e for e in entries if e.file == a.file and a.column <= e.column <= b.column]
    table = [entry for entry in entries if entry.column and entry.file == home]
    if table and _NUMBERS.fullmatch(term):
        return [table[i] for i in _indices(term, len(table), home)]
    return []


def _indices(text: str, count: int, where: str) -> tuple[int, ...]:
    indices: list[int] = []
    for part in text.split(","):
        found = _NUMBERS.fullmatch(part.strip())
        first, last = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
        if not 1 <= first <= last <= count - len(indices) + first - 1 or last > count:
            top = f" to {count}" if count < 10**6 else ""
            raise UserError(
                f"{where} has no columns {text}. They count from 1{top}, "
                f"and a range such as 1:2 includes both ends."
            )
        indices += range(first - 1, last)
    return tuple(indices)
