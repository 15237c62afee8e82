"""An Excel workbook: each sheet that has numbers is a table."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

from decoder_server.blocks.contents import Contents, check_size
from decoder_server.blocks.formats.table.cells import is_number
from decoder_server.blocks.formats.table.read import table_of
from decoder_server.blocks.formats.table.text import Row
from decoder_server.blocks.options import ReadOptions
from decoder_server.errors import UserError, require


def read_workbook(path: Path, options: ReadOptions, max_bytes: int) -> list[Contents]:
    openpyxl = require("openpyxl", "tables", f"Reading {path.name}")
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    check_size(unpacked, max_bytes, f"{path.name}, unpacked,")
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")  # of styles and extensions, which are not read
        # Formulas are not run: a cell gives the value that was last saved with it.
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
            sheets = [sheet for sheet in book.worksheets if _has_numbers(sheet)]
            if not sheets:
                raise UserError(f"{path.name} has no rows of numbers.")
            names = [f"{path.name}/{s.title}" if len(sheets) > 1 else path.name for s in sheets]
            pairs = zip(names, sheets, strict=True)
            tables = [table_of(name, _rows(sheet), options) for name, sheet in pairs]
    for table in tables:
        table.optional = len(tables) > 1
    return tables


def _has_numbers(sheet: Any) -> bool:
    """In two rows at least: a sheet of notes may hold a date or a weight."""
    return sum(any(map(is_number, cells)) for _, cells in islice(_rows(sheet), 100)) > 1


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state them wrongly
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = ["" if value is None else str(value) for value in values]
        if any(map(str.strip, cells)):
            yield line, cells
