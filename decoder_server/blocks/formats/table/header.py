"""Tell a table's titles, header and row of units from its data."""

from collections import Counter
from itertools import pairwise

from decoder_server.blocks.contents import VERSION_NAME
from decoder_server.blocks.formats.table.cells import MISSING, is_number, tidy
from decoder_server.blocks.formats.table.text import Row
from decoder_server.blocks.ingest.names import is_channel_name, is_unit
from decoder_server.errors import UserError


def first_data_row(sample: list[Row], file: str) -> tuple[int, int]:
    """Its index, and how many cells a row has. Above it are titles and the header."""
    if not sample:
        raise UserError(f"{file} is empty. Copy or export it again.")
    numeric = [cells for _, cells in sample if any(map(is_number, cells))]
    if numeric:
        width = Counter(map(len, reversed(numeric))).most_common(1)[0][0]
        body = [cells for cells in numeric[len(numeric) // 2 :] if len(cells) == width][:20]
        for index, (_, cells) in enumerate(sample):
            if index and _is_half_bad(cells, sample[index - 1][1], width):
                return index, width
            if not _counts_up(cells, index, body) and _is_data(cells, index, body or numeric[-1:]):
                return index, width
    raise UserError(f"{file} has no rows of numbers.")


def _is_half_bad(cells: list[str], above: list[str], width: int) -> bool:
    """Of two columns, one bad cell is half the row, which the names above show to be data."""
    named = all(cell.strip() and not is_number(cell) for cell in above)
    return width == len(above) == len(cells) == 2 and named and any(map(is_number, cells))


def _is_data(cells: list[str], index: int, body: list[list[str]]) -> bool:
    """Whether a row is like the `body`, a bad cell or two aside."""
    columns = list(zip(*body, strict=True))
    numeric = [any(map(is_number, column)) for column in columns]
    expected = [tidy(cell) for cell, number in zip(cells, numeric, strict=False) if number]
    if len(expected) * 2 <= sum(numeric):
        return False
    found = [cell for cell in expected if is_number(cell)]
    words = sum(not is_number(cell) and cell not in MISSING for cell in expected)
    texts = zip(cells, columns, numeric, strict=False)
    if index and any(c.strip() and c in column for c, column, number in texts if not number):
        return True
    if not words:
        return bool(found) or (index > 0 and all(expected))
    # In "time,1,2,3" the numbers are names.
    numbered = all(map(str.isdecimal, found)) and all(int(a) < int(b) for a, b in pairwise(found))
    return len(found) > words and not (numbered and not is_number(cells[0]))


def _counts_up(cells: list[str], index: int, body: list[list[str]]) -> bool:
    """Whether a first row is 0, 1, 2, ..., which pandas writes above an array."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    fractions = len(body) > 5 and not any(row[-1].strip().lstrip("-").isdecimal() for row in body)
    enough = len(filled) > 3 or not cells[0].strip() or (len(filled) > 1 and fractions)
    return index == 0 and enough and filled == [str(i) for i in range(len(filled))]


def header(above: list[list[str]], width: int) -> tuple[list[str], list[str], int]:
    """The columns' names and units, and how many rows they took."""
    rows = [[" ".join(cell.split()) for cell in cells] for cells in above]
    units, used = [""] * width, 0
    if len(rows) > 1 and _is_units_row(rows[-1], rows[-2]):
        units, used = (rows.pop() + units)[:width], 1
    names = rows[-1] if rows else []
    if VERSION_NAME in (name.lower().replace(" ", "_") for name in names):
        names = [_own_name(cell) for cell in above[len(rows) - 1]]
    elif names:
        names[0] = names[0].lstrip("#% ")
    while len(names) > width and not names[-1]:
        names.pop()
    filled = sum(map(bool, names))
    if filled * 2 <= width - 1 or (filled == 1 and width > 1) or (names and names[0] == "sep="):
        return [""] * width, [""] * width, 0
    return names + [""] * (width - len(names)), units + [""] * (len(names) - width), used + 1


def _own_name(cell: str) -> str:
    """In our own files, what follows a channel's colon is its name, spaces and all."""
    name, colon, rest = cell.partition(":")
    if not is_channel_name(name):
        return "_".join(cell.lower().split())
    return name.strip() + colon + rest


def _is_units_row(cells: list[str], above: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    fits = sum(map(bool, above)) >= max(len(filled), 2)
    return fits and sum(map(is_unit, filled)) * 2 > len(filled)
