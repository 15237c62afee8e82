"""What every format's reader hands over: a file's named arrays, not yet given a meaning."""

import json
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from decoder_server.blocks.block import BIN_FIELDS, Array
from decoder_server.errors import UserError

FORMAT_VERSION = 1
VERSION_NAME = "decoder_server_format"  # marks our own CSV, MATLAB and NWB files
STORED_FIELDS = (*BIN_FIELDS, "bin_s", "channels")


@dataclass(frozen=True, eq=False)
class Entry:
    """One array, column or series. It is loaded only if it is used."""

    name: str
    shape: tuple[int, ...]
    load: Callable[[], Any]
    file: str
    group: str = ""  # the struct or table that holds it
    ragged: bool = False  # `load` gives a sequence: a part for each cell, trial or unit
    unit: str = ""
    scale: float = 1.0  # the conversion that `load` applies
    clock: Callable[[], Array] | None = None  # the seconds of its rows, if it carries them
    hint: str = ""  # the field that its type suggests, or "none"
    column: int = 0  # in a text table, from 1
    text: Callable[[], Array] | None = None  # in a text table, the cells as typed
    lines: Array | None = None  # in a text table, each row's line
    names: Array | None = None  # of its channels
    observed: Sequence[Array] | None = None  # for each of its units, K × 2 seconds

    @property
    def is_vector(self) -> bool:
        return sum(n > 1 for n in self.shape) <= 1

    @property
    def size_text(self) -> str:
        """Such as "1,500 × 8", or the value itself of a single number."""
        if not self.ragged and all(n == 1 for n in self.shape):
            with suppress(UserError):
                return "".join(as_text(np.ravel(self.load())))[:30]
        return " × ".join(f"{n:,}" for n in self.shape) + " cells" * self.ragged

    @property
    def described(self) -> str:
        return f"{self.name} ({self.size_text})"


@dataclass
class Contents:
    file: str
    entries: list[Entry]
    own: bool = False  # in the block layout, so that nothing needs guessing
    versioned: bool = False  # written by decoder-server, so that nothing needs checking either
    optional: bool = False  # one sheet of several, which need not be used
    turned: bool = False  # a table that was saved with a column for each bin
    headless: bool = False  # a table whose columns have no names
    meta: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    invalid: Array | None = None  # K × 2 seconds to leave out


def array_entry(name: str, array: Array, file: str, group: str = "") -> Entry:
    return Entry(name, array.shape, lambda: array, file, group)


def array_entries(name: str, array: Array, file: str) -> list[Entry]:
    """An entry for an array, or for each field of a structured one."""
    if array.dtype.names:
        return [
            array_entry(f"{name}.{f}", _native(array[f]), file, name) for f in array.dtype.names
        ]
    return [array_entry(name, _native(array), file)]


def _native(array: Array) -> Array:
    """Another machine's byte order would surprise whatever sends or stores the block."""
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def check_version(value: Any, file: str) -> None:
    version = np.asarray(value).ravel()[:1]
    if not version.size or version.dtype.kind not in "uif" or not version[0] >= 1:
        raise UserError(f"{file} is damaged: its format version is {str(value)[:20]!r}.")
    if version[0] > FORMAT_VERSION:
        raise UserError(f"{file} is from a newer decoder-server. Upgrade to open it.")


def parse_meta(text: str, file: str) -> dict[str, Any]:
    try:
        meta = json.loads(text or "{}")
    except (ValueError, RecursionError):
        meta = None
    if not isinstance(meta, dict):
        raise UserError(f"{file}: meta is not a JSON object. Mend it, or remove it.")
    return meta


def check_size(size_bytes: float, max_bytes: int, what: str) -> None:
    if not size_bytes <= max_bytes:
        raise UserError(
            f"{what} takes {size_bytes / 2**20:,.0f} MB, "
            f"past the limit of {max_bytes / 2**20:,.0f} MB. Split it."
        )


def compact(values: Array) -> Array:
    """Whole numbers from 0 in the smallest type that holds them; others as they are."""
    if values.dtype.kind not in "uif" or values.dtype == np.uint8 or not values.size:
        return values
    if values.min() >= 0 and (top := values.max()) < 2.0**32:
        small = values.astype(np.min_scalar_type(int(top)), copy=False)
        return small if values.dtype.kind != "f" or (small == values).all() else values
    return values


def split_by(values: Array, index: Array, count: int) -> list[Array]:
    """For each index from 0 up to `count`, its values in their order."""
    cuts = np.cumsum(np.bincount(index, minlength=count))[:-1]
    return np.split(values[np.argsort(index, kind="stable")], cuts)


def as_text(values: Array) -> Array:
    """Bytes as UTF-8, whole numbers without a point, NaN as ""."""
    if values.dtype.kind == "U":
        return values
    if values.dtype.kind == "S":
        return np.char.decode(values, "utf-8", "replace")
    kinds, index = np.unique(values, return_inverse=True)
    names = ["" if v != v else f"{v:.15g}" for v in kinds.tolist()]
    return np.array(names, str)[index].reshape(values.shape)


def listing(names: Iterable[str], most: int = 12) -> str:
    names = [name if name.isprintable() else repr(name) for name in names]
    shown = ", ".join(name if len(name) <= 80 else f"...{name[-77:]}" for name in names[:most])
    return shown + (f" and {len(names) - most:,} more" if len(names) > most else "")
