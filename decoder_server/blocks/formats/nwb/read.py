"""An NWB file's units, series and trials.

The file is read as the HDF5 that the standard lays down, not through pynwb: nothing is loaded
until it is needed, and an extension or a flaw elsewhere in the file does not stand in the way.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.blocks.contents import (
    VERSION_NAME,
    Contents,
    Entry,
    array_entry,
    as_text,
    check_version,
    parse_meta,
)
from decoder_server.blocks.formats.hdf5 import Hdf5, attribute
from decoder_server.errors import UserError

_VOLTAGE = ("ElectricalSeries", "SpikeEventSeries")
_MAX_BIN_HZ = 1000  # a series that is faster holds voltage, whatever its name


class _Ragged(Sequence[Array]):
    """A column with several values a row, read a row at a time."""

    def __init__(self, file: Hdf5, data: Any, index: Any) -> None:
        file.admit(data)
        self.data, self.edges = data, np.r_[0, file.load(index).astype(np.int64)]
        if (np.diff(self.edges) < 0).any() or self.edges[-1] != len(data):
            raise ValueError(f"{index.name} does not match its column")

    def __len__(self) -> int:
        return len(self.edges) - 1

    def __getitem__(self, row: Any) -> Any:
        return self.data[self.edges[row] : self.edges[row + 1]]


def read_nwb(file: Hdf5) -> Contents:
    if "nwb_version" not in file.root.attrs:
        raise UserError(
            f"{file.name} is HDF5, but not an NWB 2 file. If it is plain HDF5, end it in .h5."
        )
    contents, seen = Contents(file.name, []), set[Any]()
    scratch = file.get(file.root, "scratch")
    ours = None if scratch is None else file.get(scratch, VERSION_NAME)
    for name, node in file.children(file.root):
        if name in ("acquisition", "processing", "analysis", "units") and file.is_group(node):
            contents.entries += _walk(file, name, node, seen)
    if ours is not None:
        return _as_own(contents, parse_meta(str(file.load(ours)), file.name))
    if (intervals := file.get(file.root, "intervals")) is not None:
        if (trials := file.get(intervals, "trials")) is not None:
            contents.entries += _trials(file, trials)
        if (invalid := file.get(intervals, "invalid_times")) is not None:
            edges = [file.load(invalid[name]) for name in ("start_time", "stop_time")]
            contents.invalid = np.column_stack(edges)
    return contents


def _walk(file: Hdf5, name: str, group: Any, seen: set[Any]) -> Iterator[Entry]:
    if group.id in seen:
        return
    seen.add(group.id)
    members = dict(file.children(group))
    if "spike_times" in members and "spike_times_index" in members:
        yield _units(file, name, members)
    elif "data" in members and ("timestamps" in members or "starting_time" in members):
        yield _series(file, name, group, members)
    else:
        for child, node in members.items():
            if file.is_group(node):
                yield from _walk(file, f"{name}/{child}", node, seen)


def _units(file: Hdf5, name: str, members: dict[str, Any]) -> Entry:
    trains = partial(_Ragged, file, members["spike_times"], members["spike_times_index"])
    ids = file.load(members["id"])
    observed = None
    if "obs_intervals" in members:
        observed = _Ragged(file, members["obs_intervals"], members["obs_intervals_index"])
    return Entry(
        *(name, ids.shape, cache(trains), file.name),
        ragged=True,
        unit="s",
        hint="counts",
        names=as_text(ids),
        observed=observed,
    )


def _series(file: Hdf5, name: str, group: Any, members: dict[str, Any]) -> Entry:
    data, kind = members["data"], attribute(group, "neurodata_type")
    # A float32 0.001 stands for the decimal that was typed.
    scale, offset = (float(str(data.attrs.get(*a))) for a in (("conversion", 1), ("offset", 0)))
    rate_hz = (
        float(str(members["starting_time"].attrs["rate"])) if "starting_time" in members else 0
    )

    def load() -> Array:
        values = file.load_compact(data)
        if "channel_conversion" in members:
            values = values * file.load(members["channel_conversion"]).astype(float)
        return values if (scale, offset) == (1, 0) else values.astype(float) * scale + offset

    def clock() -> Array:
        if "timestamps" in members:
            return file.load(members["timestamps"]).astype(float)
        file.admit(data)
        return float(members["starting_time"][()]) + np.arange(len(data)) / rate_hz

    counted = any(word in name.lower() for word in ("count", "crossing", "binned"))
    voltage = kind in _VOLTAGE and not (counted and rate_hz <= _MAX_BIN_HZ)
    hint = "none" if voltage else "position" if kind == "SpatialSeries" else ""
    if "/" in name and attribute(group.parent, "neurodata_type") in (
        "EyeTracking",
        "CompassDirection",
    ):
        hint = "none"
    return Entry(
        *(name, data.shape, cache(load), file.name, name.rpartition("/")[0]),
        unit=attribute(data, "unit"),
        scale=scale,
        clock=cache(clock),
        hint=hint,
    )


def _trials(file: Hdf5, table: Any) -> Iterator[Entry]:
    columns = {name: node for name, node in file.children(table) if not file.is_group(node)}
    for name, node in columns.items():
        if name.endswith("_index") and name[:-6] in columns:
            continue
        entry = Entry(f"trials/{name}", node.shape, partial(file.load, node), file.name, "trials")
        if (index := columns.get(f"{name}_index")) is not None:
            load = partial(_Ragged, file, node, index)
            entry = replace(entry, shape=index.shape, load=load, ragged=True)
        yield replace(entry, unit="s") if name.endswith("_time") else entry


def _as_own(contents: Contents, stated: dict[str, Any]) -> Contents:
    check_version(stated.get("version"), contents.file)
    contents.own, contents.versioned, contents.meta = True, True, dict(stated["meta"])
    for name in ("bin_s", "channels"):
        if stated[name] is not None:
            contents.entries.append(array_entry(name, np.array(stated[name]), contents.file))
    return contents
