"""A live block on disk: an append-only file that opens wherever it was cut off or damaged."""

from pathlib import Path
from typing import Any

import numpy as np

from decoder_server.blocks.block import (
    MAX_BRIDGED_BINS,
    NUMBER_FIELDS,
    TEXT_FIELDS,
    VECTOR_FIELDS,
    Array,
    Block,
)
from decoder_server.blocks.chunks import HEADER, frame_chunk
from decoder_server.blocks.records import (
    MALFORMED,
    BinRecord,
    Record,
    Survey,
    find_damage,
    read_records,
    survey,
    unpack_records,
)
from decoder_server.blocks.storage import MAX_UNPACKED_BYTES
from decoder_server.errors import UserError

__all__ = [
    "HEADER",
    "JOURNAL_SUFFIX",
    "BinRecord",
    "Record",
    "find_damage",
    "frame_chunk",
    "read_journal",
    "read_records",
    "unpack_records",
]

JOURNAL_SUFFIX = ".journal"
_LONGEST_GAP = 10**8  # bins; past this, time would lose the precision to tell bins apart
_EVENTS = ("state", "decoder", "settings", "source", "task", "damage")
_OUTPUT_FIELDS = {
    "velocity": "decoded_velocity",
    "position": "decoded_position",
    "click": "decoded_click",
    "moving": "moving",
    "assist": "assist",
    "decoder": "decoder",
}


def read_journal(
    path: Path, with_counts: bool = True, max_bytes: int = MAX_UNPACKED_BYTES
) -> Block:
    """Without counts, the block has one channel of zeros, for scoring."""
    found = survey(path)
    if not found.bins:
        reason = found.damage or "None arrived while it was collected."
        raise UserError(f"{path.name} has no bins. {reason}")
    builder = _Builder(path.name, found, with_counts, max_bytes)
    try:
        for record in read_records(path):
            builder.add(record)
        return builder.block()
    except UserError:
        raise
    except MALFORMED as error:
        raise UserError(f"{path.name} is damaged ({error}).") from error


def late_note(bins: int) -> str:
    return f"{bins:,} bins came late. They are recorded, but did not move the cursor."


class _Builder:
    """Fills arrays made once, so that a long block needs no more memory than its own size."""

    def __init__(self, name: str, found: Survey, with_counts: bool, max_bytes: int) -> None:
        self._name, self._found = name, found
        self._with_counts, self._max_bytes = with_counts, max_bytes
        self._columns: dict[str, Any] = {}
        self._row_bytes: dict[str, int] = {}
        self._events: list[dict[str, Any]] = []
        self._row = self._tick = self._late = 0
        self._bin_s = 0.0
        self._names: list[str] | None = None
        self._seq: int | None = None
        self._restarted = False

    def add(self, record: Record) -> None:
        if record[0] != "bin":
            self._add_event(record[0], record[1])
        elif self._row < self._found.bins:  # an open block may have grown since it was counted
            self._add_bin(BinRecord.of(record))

    def block(self) -> Block:
        found, notes = self._found, []
        meta: dict[str, Any] = {"interrupted": not found.ended, "events": self._events}
        if found.damage:
            meta["damage"] = found.damage
            notes.append(found.damage)
        if not (found.ended or found.finished):
            notes.append("The collection was interrupted; this is what reached the disk.")
        if self._late:
            notes.append(late_note(self._late))
        # A block that opens between two sources begins with the names of the one that has gone.
        if self._names and len(self._names) == self._columns["counts"].shape[1]:
            self._columns["channels"] = self._names
        return Block(bin_s=self._bin_s, **self._columns, meta=meta, notes=tuple(notes))

    def _add_event(self, kind: str, details: dict[str, Any]) -> None:
        self._restarted |= kind in ("state", "restart")
        if kind == "channels" and self._with_counts:
            self._names = details["names"]
        elif kind in _EVENTS:
            shown = {k: v for k, v in details.items() if k not in ("file", "pipeline")}
            self._events.append({"bin": self._row, "kind": kind, **shown})

    def _add_bin(self, bin: BinRecord) -> None:
        self._bin_s = self._bin_s or bin.bin_s  # a source's may jitter, which would look like gaps
        self._advance(bin.seq)
        self._set_counts(np.frombuffer(bin.counts, "<" + bin.dtype))
        output = bin.output()
        self._late += output.get("reason") == "late"
        outputs = {field: output.get(key) for key, field in _OUTPUT_FIELDS.items()}
        clocks = {"time": self._tick * self._bin_s, "source_seq": bin.seq, "source_t": bin.t}
        for name, value in (bin.task | outputs | clocks).items():
            if value is not None:
                self._set(name, value)
        self._row += 1

    def _advance(self, seq: int) -> None:
        step = 1 if self._seq is None else min(seq - self._seq, _LONGEST_GAP)
        if self._seq is not None and (step <= 0 or self._restarted):
            step = max(step, MAX_BRIDGED_BINS + 2)  # the filter was reset, so show a gap
        self._tick, self._seq, self._restarted = self._tick + step, seq, False

    def _set_counts(self, values: Array) -> None:
        values = values if self._with_counts else np.zeros(1, np.uint8)
        counts = self._columns.get("counts")
        if counts is None:
            self._reserve("counts", values.nbytes)
            counts = np.zeros((self._found.bins, len(values)), values.dtype)
        elif counts.dtype != values.dtype:
            wider = np.promote_types(counts.dtype, values.dtype)
            self._reserve("counts", counts.shape[1] * wider.itemsize)
            counts = counts.astype(wider, copy=False)
        self._check_width("channels", counts, values)
        counts[self._row] = values
        self._columns["counts"] = counts

    def _set(self, name: str, value: Any) -> None:
        if name not in self._columns and not self._add_column(name, value):
            return
        if name in VECTOR_FIELDS:
            self._check_width(f"dimensions in {name}", self._columns[name], value)
        elif name in TEXT_FIELDS:
            self._reserve(name, 4 * len(value := str(value)))  # every row gets the longest's room
        self._columns[name][self._row] = value

    def _add_column(self, name: str, value: Any) -> bool:
        """Whether a block has such a field."""
        bins = self._found.bins
        if name in VECTOR_FIELDS:
            self._reserve(name, 8 * len(value))
            self._columns[name] = np.full((bins, len(value)), np.nan)
        elif name in TEXT_FIELDS:
            self._columns[name] = [""] * bins
        elif name in (*NUMBER_FIELDS, "trial"):
            self._reserve(name, 8)
            self._columns[name] = np.full(bins, np.nan)
        return name in self._columns

    def _check_width(self, noun: str, column: Array, values: Any) -> None:
        """numpy would spread a single value over the whole row."""
        if len(values) != column.shape[1]:
            raise ValueError(
                f"bin {self._row:,} has {len(values)} {noun}, but those before it have "
                f"{column.shape[1]}"
            )

    def _reserve(self, name: str, row_bytes: int) -> None:
        if row_bytes <= self._row_bytes.get(name, 0):
            return
        self._row_bytes[name] = row_bytes
        if (size := self._found.bins * sum(self._row_bytes.values())) > self._max_bytes:
            raise UserError(
                f"{self._name} unpacks to at least {size / 2**20:,.0f} MB, "
                f"past the limit of {self._max_bytes / 2**20:,.0f} MB."
            )
