"""What the lists of blocks and decoders say about each: their cards."""

from collections import Counter
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from decoder_client import wire
from decoder_server.blocks import Block, read_block
from decoder_server.blocks.journal import JOURNAL_SUFFIX, BinRecord, Record, read_records
from decoder_server.blocks.records import MALFORMED, survey
from decoder_server.control.models.blocks import BlockInfo, Origin, TargetCount
from decoder_server.control.models.common import changed
from decoder_server.control.models.decoders import DecoderInfo
from decoder_server.control.storage.folder import timestamp
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.summary import summary
from decoder_server.errors import UserError

MAX_LISTED_TARGETS = 200  # a task with random targets has as many as it has trials
GONE = "gone"  # the stamp of a file that does not exist

_Goal = tuple[tuple[float, ...] | None, str | None]


class Tally:
    """Counts a block's bins and trials as its records come in."""

    def __init__(self) -> None:
        self.bins = self.trials = 0
        self._channels: int | None = None
        self._bin_s: float | None = None
        self._dims: int | None = None
        self._goals: Counter[_Goal] = Counter()
        self._trial: int | None = None
        self._counted = False

    def add(self, record: Record) -> None:
        if record[0] != "bin":
            return
        bin = BinRecord.of(record)
        task = bin.task
        self.bins += 1
        self._channels, self._bin_s = len(bin.counts) // wire.DTYPES[bin.dtype].itemsize, bin.bin_s
        if self._dims is None:
            known = bin.output() or task
            self._dims = next((len(known[k]) for k in wire.VECTOR_KEYS if k in known), None)
        if (trial := task.get("trial")) != self._trial:
            self._trial, self._counted = trial, False
            self.trials += trial is not None and trial >= 0
        reaching = trial is not None and trial >= 0 and task.get("phase", "reach") == "reach"
        if reaching and not self._counted:
            self._counted = _count(self._goals, task.get("target"), task.get("label"))

    def onto(self, card: BlockInfo) -> BlockInfo:
        return changed(
            card,
            bins=self.bins,
            channels=self._channels,
            bin_s=self._bin_s,
            dims=self._dims,
            trials=self.trials,
            targets=_targets(self._goals.copy()),
        )


def empty_card(id: str, name: str, origin: Origin, created: str | None = None) -> BlockInfo:
    return BlockInfo(
        id=id,
        name=name,
        origin=origin,
        created=created or timestamp(),
        collecting=False,
        interrupted=False,
        error=None,
        notes=[],
        bins=0,
        channels=None,
        bin_s=None,
        dims=None,
        trials=0,
        targets=[],
    )


def file_stamp(path: Path) -> str:
    try:
        facts = path.stat()
    except OSError:
        return GONE
    return f"{facts.st_size}-{facts.st_mtime_ns}"


def with_block(card: BlockInfo, block: Block) -> BlockInfo:
    goals: Counter[_Goal] = Counter()
    for trial in block.trials():
        for row in trial.start + np.flatnonzero(block.reaching[trial]):
            known = block.target is not None and np.isfinite(block.target[row]).all()
            target = block.target[row].tolist() if known and block.target is not None else None
            if _count(goals, target, None if block.label is None else str(block.label[row])):
                break
    return changed(
        card,
        bins=len(block),
        channels=block.n_channels,
        bin_s=block.bin_s,
        dims=block.dims,
        trials=len(block.trials()),
        targets=_targets(goals),
        interrupted=bool(block.meta.get("interrupted")),
        notes=card.notes or list(block.notes),
        damage=block.damage or None,
        lost_bins=0,
    )


def checked(card: BlockInfo, path: Path) -> BlockInfo:
    """The card as the file now bears it out. This reads the whole file."""
    card = changed(card, stamp=file_stamp(path))
    if card.stamp == GONE:
        return _lost(card, "its file is gone")
    try:
        if path.suffix == JOURNAL_SUFFIX:
            return _with_journal(card, path)
        return with_block(card, read_block(path))
    except MALFORMED as error:
        return _lost(card, f"its file cannot be read ({str(error).rstrip('.')})")


def decoder_card(decoder: Decoder) -> DecoderInfo:
    try:
        return DecoderInfo.model_validate(summary(decoder) | {"name": "", "blocks": []})
    except ValidationError:
        raise UserError("The decoder's description is damaged. Calibrate again.") from None


def _with_journal(card: BlockInfo, path: Path) -> BlockInfo:
    found, tally = survey(path), Tally()
    for record in read_records(path):
        tally.add(record)
    interrupted = not (found.ended or found.finished)
    return changed(
        tally.onto(card), interrupted=interrupted, damage=found.damage, lost_bins=found.lost_bins
    )


def _lost(card: BlockInfo, why: str) -> BlockInfo:
    damage = f"The block is damaged: {why}. Restore it from a backup, or delete the block."
    return changed(card, bins=0, lost_bins=card.bins + card.lost_bins, damage=damage)


def _count(goals: Counter[_Goal], target: list[float] | None, label: str | None) -> bool:
    goal = (tuple(target) if target else None, label or None)
    if any(goal) and (goal in goals or len(goals) < MAX_LISTED_TARGETS):
        goals[goal] += 1
    return any(goal)


def _targets(goals: Counter[_Goal]) -> list[TargetCount]:
    return [
        TargetCount(target=list(target) if target else None, label=label, trials=trials)
        for (target, label), trials in goals.items()
    ]
