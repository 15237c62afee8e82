"""What the lists of blocks and decoders say about each."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from decoder_client import wire
from decoder_server.blocks import Block
from decoder_server.blocks.journal import Record, read_records
from decoder_server.control.storage.folder import Json, timestamp
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.summary import summary

MAX_LISTED_TARGETS = 200  # a task with random targets has as many as it has trials

_Goal = tuple[tuple[float, ...] | None, str | None]


class Tally:
    """Counts a block's bins and trials as its records come in."""

    def __init__(self) -> None:
        self.bins = self.trials = 0
        self.ended = False
        self._layout: tuple[int | None, float | None] = (None, None)
        self._dims: int | None = None
        self._goals: Counter[_Goal] = Counter()
        self._trial: int | None = None
        self._counted = False

    def add(self, record: Record) -> None:
        if record[0] != "bin":
            self.ended |= record[0] == "end"
            return
        _, _, bin_s, code, counts, task, output = record[:7]
        self.bins += 1
        self._layout = len(counts) // wire.DTYPES[code].itemsize, bin_s
        if self._dims is None:
            known = wire.unpack(output) if output else task
            self._dims = next((len(known[k]) for k in wire.VECTOR_KEYS if k in known), None)
        if (trial := task.get("trial")) != self._trial:
            self._trial, self._counted = trial, False
            self.trials += trial is not None and trial >= 0
        reaching = trial is not None and trial >= 0 and task.get("phase", "reach") == "reach"
        if reaching and not self._counted:
            self._counted = _count(self._goals, task.get("target"), task.get("label"))

    def facts(self) -> Json:
        return _facts(self.bins, *self._layout, self._dims, self.trials, self._goals.copy())


def journal_facts(path: Path) -> Json:
    tally = Tally()
    for record in read_records(path):
        tally.add(record)
    return tally.facts() | {"interrupted": not tally.ended}


def block_facts(block: Block) -> Json:
    goals: Counter[_Goal] = Counter()
    for trial in block.trials():
        for row in trial.start + np.flatnonzero(block.reaching[trial]):
            known = block.target is not None and np.isfinite(block.target[row]).all()
            target = block.target[row].tolist() if known and block.target is not None else None
            if _count(goals, target, None if block.label is None else str(block.label[row])):
                break
    facts = _facts(
        len(block), block.n_channels, block.bin_s, block.dims, len(block.trials()), goals
    )
    return facts | {"interrupted": bool(block.meta.get("interrupted")), "notes": list(block.notes)}


def block_card(id: str, name: str, origin: str, created: str | None = None) -> Json:
    return {
        "id": id,
        "name": name,
        "origin": origin,
        "created": created or timestamp(),
        "collecting": False,
        "interrupted": False,
        "error": None,
        "notes": [],
    } | Tally().facts()


def decoder_card(decoder: Decoder, name: str = "", blocks: list[str] | None = None) -> Json:
    """`blocks` are those it last learned from, where this server has them."""
    return summary(decoder) | {"name": name, "blocks": blocks or []}


def _count(goals: Counter[_Goal], target: list[float] | None, label: str | None) -> bool:
    goal = (tuple(target) if target else None, label or None)
    if any(goal) and (goal in goals or len(goals) < MAX_LISTED_TARGETS):
        goals[goal] += 1
    return any(goal)


def _facts(
    bins: int,
    channels: int | None,
    bin_s: float | None,
    dims: int | None,
    trials: int,
    goals: Counter[_Goal],
) -> dict[str, Any]:
    return {
        "bins": bins,
        "channels": channels,
        "bin_s": bin_s,
        "dims": dims,
        "trials": trials,
        "targets": [
            {"target": target and list(target), "label": label, "trials": count}
            for (target, label), count in goals.items()
        ],
    }
