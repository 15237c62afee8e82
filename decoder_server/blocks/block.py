"""A block: a stretch of bins, with what the task was doing."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from decoder_server.errors import UserError

Array = NDArray[Any]

MAX_DIMS = 16
MAX_BRIDGED_BINS = 5  # more missing bins than this reset a decoder's filter
PHASES = ("rest", "hold", "delay", "reach")

VECTOR_FIELDS = ("position", "velocity", "target", "decoded_velocity", "decoded_position")
CLICK_AND_GATE_FIELDS = ("click", "decoded_click", "moving")
NUMBER_FIELDS = (
    *("time", "radius", "success", "assist", "source_seq", "source_t"),
    *CLICK_AND_GATE_FIELDS,
)
TEXT_FIELDS = ("phase", "region", "label", "decoder")
BIN_FIELDS = ("counts", "trial", *VECTOR_FIELDS, *NUMBER_FIELDS, *TEXT_FIELDS)


@dataclass(frozen=True, eq=False)
class Block:
    """T bins of N channels in D dimensions. Unknown numbers are NaN, unknown text is ""."""

    counts: Array  # T × N, in the type they came in
    bin_s: float
    time: Array | None = None  # T, the end of each bin; a jump stands for missing bins
    position: Array | None = None  # T × D, the measured hand or cursor
    velocity: Array | None = None  # T × D; see `movement`
    target: Array | None = None  # T × D
    trial: Array | None = None  # T, -1 between trials
    phase: Array | None = None  # T, one of PHASES; see `reaching`
    region: Array | None = None  # T, the part of the workspace
    label: Array | None = None  # T, the name of a discrete movement
    radius: Array | None = None  # T, the target's radius
    success: Array | None = None  # T, 1 or 0 once the task has judged the trial
    channels: Array | None = None  # N names
    decoded_velocity: Array | None = None  # T × D, what the server published
    decoded_position: Array | None = None  # T × D
    assist: Array | None = None  # T, the share of the output that was not the subject's own
    decoder: Array | None = None  # T, the id of the decoder behind each output
    source_seq: Array | None = None  # T, the `seq` and the `t` that a live source gave each bin
    source_t: Array | None = None
    meta: dict[str, Any] = field(default_factory=dict)  # JSON values, stored with the block
    notes: tuple[str, ...] = ()  # what the reader took for what; not stored
    unknown_rows: tuple[int, ...] = ()  # the file's rows that had no counts, and are gaps here
    # These come last, so that a caller's positional arguments keep their places.
    click: Array | None = None  # T, 1 while the subject is asked to click, else 0
    decoded_click: Array | None = None  # T, 1 on the bin where a decoded click begins, else 0
    moving: Array | None = None  # T, the gate's probability that the subject means to move

    def __post_init__(self) -> None:
        for name, value in _checked(self).items():
            object.__setattr__(self, name, value)

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def n_channels(self) -> int:
        return int(self.counts.shape[1])

    @property
    def dims(self) -> int | None:
        """D, or None for a block of counts alone."""
        vectors = (getattr(self, name) for name in VECTOR_FIELDS)
        return next((int(v.shape[1]) for v in vectors if v is not None), None)

    @property
    def channel_names(self) -> list[str]:
        """The names, or ch0, ch1, ... for a block without any."""
        if self.channels is None:
            return [f"ch{i}" for i in range(self.n_channels)]
        return [str(name) for name in self.channels]

    @property
    def damage(self) -> str:
        """What a damaged recording lost, or "". It is in `meta`, so every copy keeps it."""
        damage = self.meta.get("damage")
        return damage if isinstance(damage, str) else ""

    @cached_property
    def seq(self) -> Array:
        """T bin numbers from 0, as on the wire: they jump, or step back, where `time` does."""
        if self.time is None or not len(self):
            return np.arange(len(self))
        steps = np.rint(np.clip(np.diff(self.time) / self.bin_s, -1e9, 1e9)).astype(np.int64)
        # Every row is a bin of its own, however close a jittery clock stamped it to the last.
        steps[steps == 0] = 1
        return np.concatenate([[0], np.cumsum(steps)])

    @property
    def clock_s(self) -> Array:
        """T, the end of each bin: `time`, or else counted from 0."""
        return (self.seq + 1) * self.bin_s if self.time is None else self.time

    def stretches(self, bridged: int = MAX_BRIDGED_BINS) -> list[slice]:
        """Runs of rows with at most `bridged` missing bins in a row; filters reset between."""
        steps = np.diff(self.seq)
        cuts = np.flatnonzero((steps < 0) | (steps > bridged + 1)) + 1
        return [slice(a, b) for a, b in pairwise([0, *cuts.tolist(), len(self)]) if b > a]

    def trials(self) -> list[slice]:
        """Runs of rows that share a trial number. A number that comes again is a new trial."""
        if self.trial is None or not len(self):
            return []
        cuts = np.flatnonzero(np.diff(self.trial)) + 1
        edges = pairwise([0, *cuts.tolist(), len(self)])
        return [slice(a, b) for a, b in edges if self.trial[a] >= 0]

    @cached_property
    def reaching(self) -> Array:
        """T flags. With no `phase`, every bin of a trial; with no trials either, every bin."""
        if self.phase is not None and (self.phase != "").any():
            return np.asarray(self.phase == "reach")
        if self.trial is not None and (self.trial >= 0).any():
            return np.asarray(self.trial >= 0)
        return np.ones(len(self), bool)

    @cached_property
    def movement(self) -> Array | None:
        """T × D measured velocity: `velocity`, or else the central difference of `position`."""
        if self.velocity is not None and np.isfinite(self.velocity).any():
            return self.velocity
        if self.position is None or not np.isfinite(self.position).any():
            return None
        derived = np.full(self.position.shape, np.nan)
        # A cursor may be put back at the start of a trial, which is no movement.
        cuts = {edge for t in self.trials() for edge in (t.start, t.stop)}
        cuts |= {s.start for s in self.stretches(bridged=0)} | {len(self)}
        for a, b in pairwise(sorted(cuts)):
            if b - a > 1:
                with np.errstate(all="ignore"):  # what overflows is not finite, and so unknown
                    derived[a:b] = np.gradient(self.position[a:b], self.bin_s, axis=0)
        return derived

    @property
    def cursor(self) -> Array | None:
        """T × D, what the subject steered: `position`, or else the server's own trajectory."""
        if self.position is not None and np.isfinite(self.position).any():
            return self.position
        return self.decoded_position

    def direction(self, trial: slice) -> Array | None:
        """A trial's target less the position at its first reach bin, not normalised."""
        rows = trial.start + np.flatnonzero(self.reaching[trial])
        if self.target is None:
            return None
        rows = rows[np.isfinite(self.target[rows]).all(axis=1)]
        if not len(rows):
            return None
        target: Array = self.target[rows[0]]
        if self.position is not None:
            known = rows[np.isfinite(self.position[rows]).all(axis=1)]
            if len(known):
                return np.asarray(target - self.position[known[0]])
        return target

    def take(self, rows: slice | Array) -> Self:
        """Some of the bins. Rows that are left out become gaps."""
        arrays = {name: getattr(self, name) for name in BIN_FIELDS}
        arrays["time"] = self.clock_s
        taken = {name: array[rows] for name, array in arrays.items() if array is not None}
        return replace(self, **taken, unknown_rows=())


def _checked(block: Block) -> dict[str, Any]:
    """The block's fields in their canonical types."""
    counts = np.asarray(block.counts)
    if counts.ndim != 2 or counts.dtype.kind not in "buif" or not counts.shape[1]:
        raise UserError(
            f"counts must be numbers, a row a bin and a column a channel; "
            f"got shape {counts.shape} of {counts.dtype}."
        )
    bin_s = _numbers("bin_s", block.bin_s)
    if bin_s.size != 1 or not 1e-4 <= bin_s.item() <= 10:
        raise UserError(
            f"bin_s must be one bin width in seconds, from 0.0001 to 10; got {block.bin_s}."
        )
    values: dict[str, Any] = {"counts": counts.view(np.uint8) if counts.dtype == bool else counts}
    for name in BIN_FIELDS[1:]:
        if getattr(block, name) is not None:
            values[name] = _column(name, getattr(block, name), len(counts))
    dims = {name: values[name].shape[1] for name in VECTOR_FIELDS if name in values}
    if len(set(dims.values())) > 1 or not all(1 <= d <= MAX_DIMS for d in dims.values()):
        found = ", ".join(f"{name} has {d}" for name, d in dims.items())
        raise UserError(f"A block has one number of dimensions, from 1 to {MAX_DIMS}: {found}.")
    if "time" in values and not np.isfinite(values["time"]).all():
        raise UserError("time has values that are not finite; give every bin a time, or none.")
    if unknown := set(np.unique(values.get("phase", [])).tolist()) - {"", *PHASES}:
        raise UserError(f"phase must be one of {', '.join(PHASES)}; found {min(unknown)!r}.")
    if block.channels is not None:
        values["channels"] = _texts(block.channels).ravel()
        if len(values["channels"]) != counts.shape[1]:
            raise UserError(
                f"channels has {len(values['channels'])} names for {counts.shape[1]} channels."
            )
    return values | {"bin_s": float(bin_s.item())}


def _column(name: str, value: Any, n_bins: int) -> Array:
    array = _texts(value) if name in TEXT_FIELDS else _numbers(name, value)
    if name in VECTOR_FIELDS and array.ndim == 1:
        array = array[:, None]
    if array.ndim != (2 if name in VECTOR_FIELDS else 1) or len(array) != n_bins:
        raise UserError(f"{name} has shape {array.shape}, but counts has {n_bins} bins (rows).")
    if name == "trial":
        return np.where(np.abs(array) < 2**53, array, -1).astype(np.int64)
    return array


def _texts(value: Any) -> Array:
    """A damaged file can hold code points that nothing can encode. They become '?'."""
    array = np.array(value, ndmin=1).astype(str, order="C")
    points = array.view(np.uint32)
    points[((points >= 0xD800) & (points <= 0xDFFF)) | (points > 0x10FFFF)] = ord("?")
    return array


def _numbers(name: str, value: Any) -> Array:
    array = np.asarray(value)
    if array.dtype.kind not in "buif":
        raise UserError(f"{name} must be numbers, not {array.dtype}.")
    if array.dtype == np.float32 and name == "bin_s":
        return np.asarray(array.astype(str), float)  # 0.02, not 0.019999999552965164
    return array.astype(float, copy=False)
