"""Blocks laid end to end, as the methods see them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

import numpy as np

from decoder_server.blocks.block import Array, Block
from decoder_server.blocks.channel_names import in_decoder_order
from decoder_server.decoding.fitting.channels import chunks
from decoder_server.decoding.fitting.folds import compass, one_row_a_trial
from decoder_server.decoding.fitting.intent import LARGEST, Intended
from decoder_server.errors import UserError

Work = TypeVar("Work")


class Cache:
    """Room for one piece of a method's work, which the next options that it tries may share."""

    def __init__(self) -> None:
        self.key: object = None
        self._work: Any = None

    def get(self, key: object, make: Callable[[], Work]) -> Work:
        if key != self.key:
            self.clear()  # free the old first
            self._work, self.key = make(), key
        return cast(Work, self._work)

    def clear(self) -> None:
        self.key = self._work = None


@dataclass(frozen=True, eq=False)
class Dataset:
    inputs: Array  # T × (M + 1); see `Inputs.apply`
    velocity: Array  # T × D, intended; NaN where unknown
    age: Array  # T, bins since the decoder was last reset
    fold: Array  # T
    bin_s: float
    compass: Array  # directions, by which tuning curves are measured
    aimed: bool  # the velocity was inferred from targets, not measured
    cache: Cache = field(default_factory=Cache)

    @property
    def dims(self) -> int:
        return int(self.velocity.shape[1])

    @property
    def width(self) -> int:
        """M + 1."""
        return int(self.inputs.shape[1])

    @property
    def n_folds(self) -> int:
        return int(self.fold.max()) + 1

    def of(self, inputs: Array, velocity: Array, age: Array) -> "Dataset":
        """Other bins of the same task, in one fold."""
        fold = np.zeros(len(age), int)
        return Dataset(inputs, velocity, age, fold, self.bin_s, self.compass, self.aimed)

    def bins(self, duration_s: float) -> int:
        return round(duration_s / self.bin_s)

    def ahead(self, values: Array, bins: int) -> Array:
        """For each row, the row of `values` that many bins later in its stretch, or NaN."""
        result = np.full(values.shape, np.nan)
        rows = np.flatnonzero(self.age >= bins)
        result[rows - bins] = values[rows]
        return result

    def behind(self, values: Array, bins: int, fill: float = 0.0) -> Array:
        """For each row, the row of `values` that many bins earlier in its stretch."""
        result = np.full(values.shape, fill)
        rows = np.flatnonzero(self.age >= bins)
        result[rows] = values[rows - bins]
        return result


def dataset(blocks: Sequence[Block], meant: Intended, inputs: Array, fold: Array) -> Dataset:
    velocity, aimed = np.concatenate(meant.velocity), meant.intent == "target"
    age = _ages(blocks, meant)
    return Dataset(inputs, velocity, age, fold, blocks[0].bin_s, compass(meant), aimed)


def checked(blocks: Sequence[Block]) -> tuple[list[Block], dict[int, str], list[str]]:
    """Blocks that agree and are finite; the channels that never were; and warnings."""
    blocks = [block for block in blocks if len(block)]
    if not blocks:
        raise UserError("There are no bins to fit on. Give a block that holds some.")
    warnings = [block.meta["damage"] for block in blocks if block.meta.get("damage")]
    blocks, absent, notes = in_order(blocks, blocks[0].channel_names)
    _check_agreement(blocks)
    warnings += [note.replace("the decoder's", "the first block's") for note in notes]

    broken = np.zeros(blocks[0].n_channels, bool)
    masks = [_not_finite(block.counts) for block in blocks]
    for mask in masks:
        if mask is not None:
            broken |= mask.mean(axis=0) > 0.2
    if broken.any():
        warnings.append(
            f"{broken.sum()} channels are often NaN or infinite and were left out. The live "
            f"stream must send numbers for them, or its bins are dropped."
        )
    kept, dropped = [], 0
    for block, mask in zip(blocks, masks, strict=True):
        if mask is not None:
            good = np.asarray(~mask[:, ~broken].any(axis=1))
            dropped += int((~good).sum())
            block = replace(block, counts=np.where(broken, 0, block.counts)).take(good)
        kept += [block] * bool(len(block))
    if not kept:
        raise UserError("Every bin has counts that are NaN or infinite. Check the recording.")
    if dropped:
        warnings.append(f"{dropped} bins with counts that are NaN or infinite were left out.")
    left_out = dict.fromkeys(np.flatnonzero(broken).tolist(), "not finite")
    return kept, left_out | dict.fromkeys(absent, "missing from a block"), warnings


def in_order(
    blocks: Sequence[Block], names: Sequence[str]
) -> tuple[list[Block], list[int], list[str]]:
    """The blocks with these channels, where names can tell; those that any lacks; and notes."""
    ordered = [in_decoder_order(block, names) for block in blocks]
    matches = [match for _, match in ordered if match]
    absent = sorted({index for match in matches for index in match.missing_indices})
    notes = list(dict.fromkeys(match.note for match in matches if match.note))
    return [block for block, _ in ordered], absent, notes


def _check_agreement(blocks: Sequence[Block]) -> None:
    shapes: dict[str, set[float]] = {
        "number of channels": {b.n_channels for b in blocks},
        "bin width": {float(f"{b.bin_s:.4g}") for b in blocks},
        "number of dimensions": {b.dims for b in blocks if b.dims},
    }
    for name, values in shapes.items():
        if len(values) > 1:
            found = " and ".join(map(str, sorted(values)))
            raise UserError(f"The blocks differ in their {name}: {found}. Use blocks that agree.")


def all_counts(blocks: Sequence[Block]) -> Array:
    return blocks[0].counts if len(blocks) == 1 else np.concatenate([b.counts for b in blocks])


def _ages(blocks: Sequence[Block], intended: Intended) -> Array:
    """T: bins since the start of each bin's stretch, where the live filter would be reset."""
    runs = []
    for block in blocks:
        if one_row_a_trial(block, bool(intended.movements)):
            runs.append(np.zeros(len(block), int))
        else:
            runs += [np.arange(s.stop - s.start) for s in block.stretches()]
    return np.concatenate(runs)


def moving(velocity: Array) -> Array:
    """T flags: faster than 15% of the usual peak, as in Moran and Schwartz 1999."""
    speed = np.linalg.norm(np.nan_to_num(velocity), axis=1)
    peak = np.quantile(speed[speed > 0], 0.95) if speed.any() else 0
    return np.asarray(speed > 0.15 * peak)


def _not_finite(counts: Array) -> Array | None:
    """T × N flags, or None if there would be none."""
    if counts.dtype.kind != "f":
        return None
    mask = np.concatenate([~(np.abs(counts[r], dtype=float) < LARGEST) for r in chunks(counts)])
    return mask if mask.any() else None
