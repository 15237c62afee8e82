"""What a spike sorter leaves: trains with names and verdicts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.blocks.contents import Contents, Entry, listing
from decoder_server.errors import UserError


class Unit(NamedTuple):
    name: str
    verdict: str  # "good", "noise" or anything else
    times: Array


def units_contents(file: str, units: Sequence[Unit], keep: str | None, time_unit: str) -> Contents:
    """`keep` is the option `units`."""
    kept = [unit for unit in units if _is_kept(unit.verdict, keep)]
    if units and not kept:
        raise UserError(f"{file} has no unit that is marked good. Keep them all with --units all.")
    trains = [unit.times for unit in kept]
    entry = Entry(
        *("units", (len(kept),), lambda: trains, file),
        ragged=True,
        unit=time_unit,
        hint="counts",
        names=np.array([unit.name for unit in kept]),
    )
    contents = Contents(file, [entry])
    if left := [unit.name for unit in units if not _is_kept(unit.verdict, keep)]:
        why = "not marked good" if keep else "marked as noise"
        contents.notes.append(f"left out units {why}: {listing(left)}. --units all keeps them.")
    if keep is None and 0 < (good := sum(unit.verdict == "good" for unit in kept)) < len(kept):
        contents.notes.append(
            f"{good} of {len(kept)} units are good; --units good keeps only them."
        )
    return contents


def _is_kept(verdict: str, keep: str | None) -> bool:
    return verdict == "good" if keep == "good" else keep == "all" or verdict != "noise"
