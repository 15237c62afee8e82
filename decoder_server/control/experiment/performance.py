"""Score each trial as it ends, from the control process's copy of the bins."""

import math
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from decoder_client import wire
from decoder_server.blocks import Block
from decoder_server.blocks.journal import Record
from decoder_server.control.models.experiment import DecoderChange, Performance, Stretch, Summary
from decoder_server.control.scores import Trial, bit_rate, mean, score_trials

KEPT_TRIALS = 20_000  # ten hours of the grid
KEPT_CHANGES = 500
LONGEST_TRIAL_BINS = 30_000
STRETCH_TRIALS = 10
MOST_STRETCHES = 300  # past this they grow longer


class _Bin(NamedTuple):
    seq: int
    labels: dict[str, Any]
    cursor: list[float] | None
    assist: float


@dataclass(frozen=True, slots=True)
class _Ended:
    scores: Trial
    time: float
    task: tuple[Any, ...] | None  # trials are pooled only if this agrees; None for a lab's own
    decoder_changes: int  # how many came before it


class PerformanceLog:
    def __init__(self) -> None:
        self._trials: deque[_Ended] = deque(maxlen=KEPT_TRIALS)
        self._changes: deque[DecoderChange] = deque(maxlen=KEPT_CHANGES)
        self._total_trials = self._total_changes = 0
        self._task: dict[str, Any] | None = None  # the options of the built-in task that runs
        self._trial: int | None = None
        self._bins: list[_Bin] = []
        self._bin_s = 0.0

    def hear(self, records: list[Record]) -> None:
        for record in records:
            if record[0] == "bin":
                self._add(record)
            elif record[0] == "decoder":
                self._changes.append(DecoderChange(time=time.time(), decoder=record[1]["id"]))
                self._total_changes += 1
            elif record[0] == "task" and not record[1].get("midway"):
                self._end_trial()
                self._task = record[1]["options"]

    def report(self, recent: int) -> Performance:
        trials = list(self._trials)
        own = [trial for trial in trials if not trial.scores.assisted]
        newest = [trial for trial in own[-recent:] if trial.task == own[-1].task]
        return Performance(
            recent=_summary(newest),
            assisted=_summary([trial for trial in trials if trial.scores.assisted][-recent:]),
            series=_series(trials),
            decoder_changes=list(self._changes),
            total_trials=self._total_trials,
        )

    def _add(self, record: Record) -> None:
        _, seq, bin_s, _, _, labels, packed = record[:7]
        if labels.get("trial") != self._trial:
            self._end_trial()
            self._trial, self._bin_s = labels.get("trial"), bin_s
        if self._trial is not None and len(self._bins) < LONGEST_TRIAL_BINS:
            output = wire.unpack(packed) if packed else {}
            cursor = labels.get("position") or output.get("position")
            self._bins.append(_Bin(seq, labels, cursor, output.get("assist", 0.0)))

    def _end_trial(self) -> None:
        bins, options, self._bins, self._trial = self._bins, self._task, [], None
        if (block := _as_block(bins, self._bin_s, options)) is None:
            return
        task = options and (options["kind"], options["select"], options["radius"])
        for scores in score_trials(block):
            if scores.complete:
                self._trials.append(_Ended(scores, time.time(), task or None, self._total_changes))
                self._total_trials += 1


def _as_block(bins: list[_Bin], bin_s: float, options: dict[str, Any] | None) -> Block | None:
    """One trial, between two bins of no trial so that it does not look cut off."""
    targets, cursors = [bin.labels.get("target") for bin in bins], [bin.cursor for bin in bins]
    dims = {len(vector) for vector in targets + cursors if vector}
    if len(dims) != 1 or not any(targets) or not any(cursors):
        return None
    nowhere = [math.nan] * dims.pop()

    def column(values: list[Any], unknown: Any = math.nan) -> Any:
        return np.array([unknown if x is None else x for x in (None, *values, None)])

    def labelled(key: str, unknown: Any = math.nan) -> Any:
        return column([bin.labels.get(key) for bin in bins], unknown)

    seq = [bins[0].seq - 1, *(bin.seq for bin in bins), bins[-1].seq + 1]
    return Block(
        np.zeros((len(seq), 1), np.uint8),
        bin_s,
        time=np.array([number - seq[0] for number in seq], float) * bin_s,
        position=column(cursors, nowhere),
        target=column(targets, nowhere),
        trial=labelled("trial", -1),
        phase=labelled("phase", ""),
        radius=labelled("radius"),
        success=labelled("success"),
        assist=column([bin.assist for bin in bins]),
        meta={"events": [{"kind": "task", "bin": 0, "options": options}]},
    )


def _summary(trials: Sequence[_Ended]) -> Summary:
    scores = [trial.scores for trial in trials]
    return Summary(
        trials=len(scores),
        success_rate=mean([trial.success for trial in scores]),
        time_to_target_s=mean([trial.time_to_target_s for trial in scores]),
        bit_rate=bit_rate(scores),
    )


def _series(trials: list[_Ended]) -> list[Stretch]:
    size = max(STRETCH_TRIALS, math.ceil(len(trials) / MOST_STRETCHES))
    stretches = []
    for (assisted, *_), alike in groupby(
        trials, lambda trial: (trial.scores.assisted, trial.task, trial.decoder_changes)
    ):
        run = list(alike)
        for part in (run[start : start + size] for start in range(0, len(run), size)):
            stretches.append(Stretch(**dict(_summary(part)), time=part[-1].time, assisted=assisted))
    return stretches
