"""An ElectricalSeries of an NWB file."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.blocks.formats.hdf5 import Hdf5, attribute
from decoder_server.errors import UserError
from decoder_server.rigs.voltage.files.raw import (
    PIECE_VALUES,
    Candidate,
    Layout,
    RawFile,
    Stretch,
    choose,
)
from decoder_server.rigs.voltage.options import Signal

MAX_DEPTH = 4  # processing/ecephys/LFP/ElectricalSeries
MAX_CHUNK_VALUES = 2**27
GAP_SAMPLES = 2.5


def open_nwb(path: Path, layout: Layout, stack: ExitStack) -> RawFile:
    file = Hdf5(path, "nwb", sys.maxsize, stack)  # no limit, as it is never loaded whole
    found = list(_series(file, file.root, MAX_DEPTH))
    candidates = [
        Candidate(group.name.lstrip("/"), _rate_hz(group), (*group["data"].shape, 1)[1])
        for group in found
    ]
    notes: list[str] = []
    index = choose(candidates, layout.stream, path.name, notes)
    group, (name, rate_hz, channels) = found[index], candidates[index]
    data = group["data"]
    file.admit(data)
    if data.ndim > 2 or data.dtype.kind not in "uif":
        raise UserError(f"{name} has the shape {data.shape}, which is not samples × channels.")
    gain_uv = np.full(channels, 1e6 * float(data.attrs.get("conversion", 1)))
    if "channel_conversion" in group:
        gain_uv *= group["channel_conversion"][()]

    def read(offset: int, first: int, stop: int) -> Array:
        return np.asarray(data[offset + first : offset + stop]).reshape(-1, channels)

    stretches = [
        Stretch(start_s, stop - first, partial(read, first))
        for start_s, first, stop in _runs(group, rate_hz)
    ]
    rows = data.chunks[0] if data.chunks and data.chunks[0] * channels <= MAX_CHUNK_VALUES else 1
    return RawFile(Signal(rate_hz, gain_uv, _names(file, group, channels)), stretches, notes, rows)


def _series(file: Hdf5, group: Any, depth: int) -> Iterator[Any]:
    for _, node in file.children(group):
        if not file.is_group(node):
            continue
        if attribute(node, "neurodata_type") == "ElectricalSeries":
            if file.get(node, "data") is not None:
                yield node
        elif depth > 1:
            yield from _series(file, node, depth - 1)


def _rate_hz(group: Any) -> float:
    if "starting_time" in group:
        return float(group["starting_time"].attrs["rate"])
    steps = np.diff(group["timestamps"][:100_000])
    return round(float(1 / steps[steps < GAP_SAMPLES * np.median(steps)].mean()), 3)


def _runs(group: Any, rate_hz: float) -> list[tuple[float, int, int]]:
    """The start time, the first row and the row after the last, of each run with no gap."""
    samples = len(group["data"])
    if "starting_time" in group:
        return [(float(group["starting_time"][()]), 0, samples)]
    stamps, cuts = group["timestamps"], [0]
    for first in range(0, samples, PIECE_VALUES):
        steps = np.diff(stamps[first : first + PIECE_VALUES + 1]) * rate_hz
        cuts += (first + 1 + np.flatnonzero(np.abs(steps) > GAP_SAMPLES)).tolist()
    return [(float(stamps[first]), first, stop) for first, stop in pairwise([*cuts, samples])]


def _names(file: Hdf5, group: Any, channels: int) -> list[str] | None:
    table = file.root.get("general/extracellular_ephys/electrodes", {})
    column = next((name for name in ("channel_name", "label") if name in table), None)
    if column is None or "electrodes" not in group:
        return None
    names = [str(name) for name in file.load(table[column])[group["electrodes"][()]]]
    return names if len(set(names)) == channels else None
