"""A file in the block layout: each field is what its name says, exactly as it was written."""

from typing import Any

import numpy as np

from decoder_server.blocks.block import TEXT_FIELDS, VECTOR_FIELDS, Array, Block
from decoder_server.blocks.contents import STORED_FIELDS, Entry, as_text
from decoder_server.blocks.ingest.choose import Choice
from decoder_server.blocks.ingest.clocks import (
    ask_for_time_unit,
    check_timed,
    numbers,
    typical_step,
)
from decoder_server.blocks.ingest.sources import Source
from decoder_server.errors import UserError


def read_own(choice: Choice) -> Block:
    sources = choice.fields | ({"time": choice.clocks[0]} if choice.clocks else {})
    sources = {field: source for field, source in sources.items() if field in STORED_FIELDS}
    if "bin_s" not in sources:
        raise UserError(f"{choice.home.file} has no bin_s. Give it with --file-bin-ms N.")
    arrays: dict[str, Any] = {}
    for field, source in sources.items():
        columns = [_values(entry, field in (*TEXT_FIELDS, "channels")) for entry in source.entries]
        wide = field in ("counts", *VECTOR_FIELDS)
        values = np.column_stack(columns) if wide and source.first.column else columns[0]
        arrays[field] = values.ravel() if not wide and source.first.is_vector else values
        choice.used.update({entry: [field] for entry in source.entries})
    counts = sources["counts"].first
    if counts.clock:
        arrays["time"] = counts.clock()
    if counts.column:
        arrays["bin_s"] = np.unique(arrays["bin_s"])
        if "time" in arrays:
            check_timed(arrays["time"], sources["time"])
    try:
        block = Block(**arrays)
    except UserError as error:
        raise UserError(f"{choice.home.file}: {error}") from None
    if block.time is not None and len(block) > 2 and "time" in sources:
        step = typical_step([block.time])
        if abs(step / block.bin_s / 1000 - 1) < 0.1:
            ask_for_time_unit(sources["time"], f"it goes up by {step:g} a row", ["ms"], choice)
    return block


def _values(entry: Entry, text: bool) -> Array:
    if entry.ragged:
        return np.array(["".join(as_text(np.ravel(cell))) for cell in entry.load()], str)
    values: Array = entry.text() if text and entry.text else entry.load()
    if not text:
        return numbers(values, Source((entry,)))
    return as_text(values) if values.dtype.kind in "Sf" else values
