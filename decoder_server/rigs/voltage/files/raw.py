"""What every reader gives, and what it may be told."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.errors import UserError
from decoder_server.rigs.voltage.options import Signal

PIECE_VALUES = 2**22


@dataclass(frozen=True)
class Layout:
    """What a file may not say of itself."""

    rate_hz: float | None = None
    channels: int | None = None
    dtype: str | None = None
    stream: str | None = None


class Stretch(NamedTuple):
    """Samples with no gap among them."""

    start_s: float  # on the file's clock
    samples: int
    read: Callable[[int, int], Array]  # rows from the first up to the second, as T × N


@dataclass(frozen=True)
class RawFile:
    signal: Signal
    stretches: list[Stretch]
    notes: list[str] = field(default_factory=list)
    row_multiple: int = 1  # a compressed file is best read in whole chunks

    @property
    def samples(self) -> int:
        return sum(stretch.samples for stretch in self.stretches)

    def pieces(self) -> Iterator[tuple[int, Array]]:
        """Each piece, with the number of its first sample. The file's first is 0."""
        rows = -(-PIECE_VALUES // self.signal.n_channels // self.row_multiple) * self.row_multiple
        for start_s, samples, read in self.stretches:
            start = round((start_s - self.stretches[0].start_s) * self.signal.rate_hz)
            for first in range(0, samples, rows):
                yield start + first, _signed(read(first, min(first + rows, samples)))


class Candidate(NamedTuple):
    name: str
    rate_hz: float
    channels: int


def choose(candidates: list[Candidate], wanted: str | None, file: str, notes: list[str]) -> int:
    """The stream that was named, or else the one with the most samples a second."""
    if not candidates:
        raise UserError(f"{file} holds no continuous voltage.")
    listing = "; ".join(f"{c.name!r}, {c.channels} at {c.rate_hz:g} Hz" for c in candidates)
    if wanted is not None:
        found = [i for i, c in enumerate(candidates) if c.name == wanted]
        found = found or [i for i, c in enumerate(candidates) if wanted in c.name]
    else:
        fastest = max(c.rate_hz for c in candidates)
        fast = {i: c.channels for i, c in enumerate(candidates) if c.rate_hz > 0.9 * fastest}
        found = [i for i, channels in fast.items() if channels == max(fast.values())]
    if len(found) != 1:
        raise UserError(f"Name one of the streams of {file} with --stream: {listing}.")
    if wanted is None and len(candidates) > 1:
        notes.append(f"Took {candidates[found[0]].name!r}; --stream names another of: {listing}.")
    return found[0]


def _signed(samples: Array) -> Array:
    """Intan and others keep zero at 32,768. As int16, their saturation is seen too."""
    if samples.dtype.kind == "u" and samples.itemsize == 2:
        return np.asarray(samples ^ np.uint16(0x8000), np.uint16).view(np.int16)
    return samples
