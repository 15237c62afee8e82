"""The neural data of a file, in one of two forms: matrices of counts, or trains of spikes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.blocks.ingest.sources import Source
from decoder_server.errors import UserError


@dataclass
class Neural:
    """A part for each trial, or one part for a continuous recording."""

    source: Source
    parts: list[Any]  # T × N counts, or N trains of spike times in the file's unit
    spikes: bool = False
    by_trial: bool = False
    names: Array | None = None
    trials: Array | None = None  # for a table split by trial, each part's trial
    units: Any = None  # which of the file's units were kept


class Trains(Sequence[Array]):
    """Some of a file's spike trains, scaled, each read when it is asked for."""

    def __init__(self, trains: Sequence[Array], units: Array, tick_s: float = 1.0) -> None:
        self.trains, self.units, self.tick_s = trains, units, tick_s

    def __len__(self) -> int:
        return len(self.units)

    def __getitem__(self, index: Any) -> Any:
        train = np.asarray(self.trains[self.units[index]], float).ravel()
        return train[np.isfinite(train)] * self.tick_s


def of_trains(source: Source, trains: Sequence[Array], names: Array | None = None) -> Neural:
    units = np.arange(len(trains))[source.kept(len(trains))]
    if not len(units):
        raise UserError(f"{source.place} has no units.")
    kept = Trains(trains, units)
    return Neural(source, [kept], True, names=None if names is None else names[units], units=units)


def of_trains_by_trial(source: Source, trials: list[list[Array]]) -> Neural:
    if len({len(trial) for trial in trials} - {0}) != 1:
        raise UserError(f"{source.place} needs the same units in every trial.")
    parts: list[Any] = [of_trains(source, trial).parts[0] if trial else [] for trial in trials]
    return Neural(source, parts, spikes=True, by_trial=True)
