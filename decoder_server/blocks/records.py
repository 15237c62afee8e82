"""A journal's records, and what is missing from them. docs/recording.md lists the kinds."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import msgpack

from decoder_server.blocks.chunks import Hole, frame_chunk, read_chunks
from decoder_server.errors import UserError

Record = list[Any]

# What a record that passed its checksum can still raise, if something else wrote it.
MALFORMED = (ValueError, TypeError, LookupError, AttributeError, OverflowError)


class BinRecord(NamedTuple):
    """The fields of a `bin` record, by name."""

    seq: int
    bin_s: float
    dtype: str
    counts: bytes
    task: dict[str, Any]
    packed_output: bytes | None
    t: float | None

    @classmethod
    def of(cls, record: Record) -> Self:
        return cls(*record[1:8])

    def output(self) -> dict[str, Any]:
        """The `decoded` message, which is empty if none went out."""
        return msgpack.unpackb(self.packed_output) if self.packed_output else {}


def seal(bins: int | None) -> bytes:
    """A journal's first chunk. It has one size, so that the close can write the count over it."""
    count = (-1 if bins is None else bins).to_bytes(8, "little", signed=True)
    return frame_chunk(msgpack.packb(["seal", {"bins": count}]))


def unpack_records(chunk: bytes) -> Iterator[Record]:
    unpacker = msgpack.Unpacker(max_buffer_size=max(len(chunk), 1024))
    unpacker.feed(chunk)
    yield from unpacker


def read_records(path: Path) -> Iterator[Record]:
    """Every record that is whole, and a `damage` record in the place of those that are not."""
    return (record for record in _with_seal(path) if record[0] != "seal")


def _with_seal(path: Path) -> Iterator[Record]:
    for chunk in read_chunks(path):
        if isinstance(chunk, Hole):
            yield ["damage", {"bytes": chunk.size}]
        else:
            yield from unpack_records(chunk)


@dataclass
class Survey:
    """What a journal holds, against what it should."""

    bins: int = 0
    ended: bool = False  # it has its `end` record
    holes: int = 0
    recorded_bins: int = 0  # as many as it is known to have had
    finished: bool = False  # it is known to have had an `end` record

    @property
    def lost_bins(self) -> int:
        return max(self.recorded_bins - self.bins, 0)

    @property
    def damage(self) -> str | None:
        """A sentence, or None for a journal that is whole or was only interrupted."""
        if self.lost_bins:
            loss = f"{self.lost_bins:,} of its {self.recorded_bins:,} bins are lost"
        elif self.holes:
            loss = f"{self.holes:,} of its parts cannot be read"
        elif self.finished and not self.ended:
            loss = "its end is lost"
        else:
            return None
        return f"The recording is damaged: {loss}. Restore its file from a backup, if there is one."


def survey(path: Path) -> Survey:
    found = _as_listed(path)
    try:
        for kind, details, *_ in _with_seal(path):
            found.bins += kind == "bin"
            found.holes += kind == "damage"
            found.ended |= kind == "end"
            if kind == "seal":
                sealed = int.from_bytes(details["bins"][:8], "little", signed=True)
                found.recorded_bins = max(found.recorded_bins, sealed)
                found.finished |= sealed >= 0
    except UserError:
        raise
    except MALFORMED as error:
        raise UserError(f"{path.name} is damaged ({error}).") from error
    return found


def find_damage(path: Path) -> str | None:
    return survey(path).damage


def _as_listed(path: Path) -> Survey:
    """In a data folder, the card beside a journal knows its length, even if it has no seal."""
    try:
        card = json.loads(path.with_suffix(".json").read_bytes())
        if card["id"] != path.stem or card["collecting"]:
            return Survey()
        bins = int(card["bins"]) + int(card.get("lost_bins", 0))
        return Survey(recorded_bins=bins, finished=not card["interrupted"])
    except (OSError, *MALFORMED):
        return Survey()
