"""MATLAB's nested values as named entries. A struct is a dict, and an array is an array."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.blocks.contents import Entry


@dataclass
class Cells:
    """A cell array or a struct array, column by column."""

    items: list[Any]
    shape: tuple[int, ...]


@dataclass
class Unread:
    shape: tuple[int, ...]
    load: Callable[[], Array]


class Opaque:
    """A table, a string or another object, whose form only MATLAB knows."""


def entries_of(name: str, value: Any, file: str) -> Iterator[Entry]:
    group = name.rpartition(".")[0]
    if isinstance(value, Opaque):
        yield Entry(name, (0,), partial(np.zeros, 0), file, group, hint="object")
    elif isinstance(value, Cells) and len(value.items) == 1 and isinstance(value.items[0], dict):
        yield from entries_of(name, value.items[0], file)
    elif fields := _fields(value):
        for field in fields:
            yield from entries_of(f"{name}.{field}".lstrip("."), _field(value, field), file)
    elif not isinstance(value, dict):
        load = cache(partial(_loaded, value))
        yield Entry(name, value.shape, load, file, group, ragged=isinstance(value, Cells))


def _fields(value: Any) -> dict[str, None]:
    if isinstance(value, Cells):
        return {field: None for item in value.items for field in _fields(item)}
    return dict.fromkeys(value) if isinstance(value, dict) else {}


def _field(value: Any, field: str) -> Any:
    if isinstance(value, Cells):
        return Cells([_field(item, field) for item in value.items], value.shape)
    return value.get(field, np.zeros((0, 0))) if isinstance(value, dict) else np.zeros((0, 0))


def _loaded(value: Any) -> Any:
    if isinstance(value, Cells):
        return [_loaded(item) for item in value.items]
    if isinstance(value, Unread):
        return value.load()
    return value if isinstance(value, np.ndarray) else np.zeros((0, 0))
