"""The spike events of Blackrock's .nev and Plexon's .plx files, through Neo."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.blocks.contents import Contents
from decoder_server.blocks.formats.sorted_units import Unit, units_contents
from decoder_server.blocks.options import ReadOptions
from decoder_server.errors import UserError, require

_UNSORTED, _NOISE = 0, 255  # as both makers number an electrode's units
_FALSE_START_S = 5.0  # a Blackrock clock is often reset just after recording starts
_EVER_S = 1e9


def read_spike_events(path: Path, options: ReadOptions) -> Contents:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        reader = _reader(path)
        reader.parse_header()
        segments = range(reader.segment_count(0))
        spans = np.array(
            [[reader.segment_t_start(0, i), reader.segment_t_stop(0, i)] for i in segments]
        )
        first = _first_segment(spans, path.name)
        units = []
        for index, (electrode, number) in enumerate(reader.internal_unit_ids):
            times = np.concatenate([_seconds(reader, i, index) for i in segments[first:]])
            verdict = {_UNSORTED: "unsorted", _NOISE: "noise"}.get(int(number), "good")
            units.append(Unit(f"ch{electrode}_unit{number}", verdict, times))
    contents = units_contents(path.name, units, options.units, "s")
    if first:
        contents.notes.append(
            f"left out the {spans[first - 1, 1]:.3g} s before its clock was reset."
        )
    return contents


def _reader(path: Path) -> Any:
    rawio = require("neo.rawio", "neo", f"Reading {path.name}")
    if path.suffix.lower() == ".plx":
        with path.open("rb") as file:
            if file.read(4) != b"PLEX":
                raise ValueError("it does not begin as a Plexon file does")
        return rawio.PlexonRawIO(filename=str(path), progress_bar=False)
    if path.suffix != ".nev":
        raise UserError(f"Neo needs {path.name} to end in lower case. Rename it to end in .nev.")
    # Neo would also open the voltage files beside it; no file has the name that it is given here.
    return rawio.BlackrockRawIO(str(path), nev_override=str(path), nsx_override=f"{path}.none")


def _first_segment(spans: Array, name: str) -> int:
    """The one from which the clock runs on to the end."""
    resets = np.flatnonzero(spans[1:, 0] < spans[:-1, 1] - 0.01) + 1
    if not len(resets):
        return 0
    before_s = np.diff(spans[: resets[-1]]).sum()
    if before_s > min(_FALSE_START_S, np.diff(spans[resets[-1] :]).sum()):
        raise UserError(
            f"{name}: the spike clock steps back after {spans[resets[-1] - 1, 1]:,.4g} s, so it "
            f"restarts and the parts would be summed. Split the file there, as with splitNEVResets."
        )
    return int(resets[-1])


def _seconds(reader: Any, segment: int, unit: int) -> Array:
    # Left to itself, Neo stops at a Plexon file's last record, which need not be its latest.
    stop_s = _EVER_S if type(reader).__name__ == "PlexonRawIO" else None
    ticks = reader.get_spike_timestamps(0, segment, unit, None, stop_s)
    return np.asarray(reader.rescale_spike_timestamp(ticks, "float64"))
