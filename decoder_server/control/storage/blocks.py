"""The server's blocks: those on the shelf, and those being collected."""

import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from decoder_server.blocks.journal import JOURNAL_SUFFIX, Record, late_note
from decoder_server.control.engine.supervisor import Supervisor
from decoder_server.control.errors import Conflict, Unavailable
from decoder_server.control.models.blocks import BlockInfo, Origin
from decoder_server.control.models.common import changed
from decoder_server.control.models.stream import BinCounts
from decoder_server.control.storage.folder import new_id, timestamp
from decoder_server.control.storage.listings import GONE, checked, empty_card, file_stamp
from decoder_server.control.storage.recorder import Recorder
from decoder_server.control.storage.shelf import Shelf
from decoder_server.errors import UserError
from decoder_server.stream import link


class Blocks:
    """At most one block of each origin is collected at a time."""

    def __init__(self, folder: Path, engine: Supervisor, alarm: Callable[[str], None]) -> None:
        self.shelf: Shelf[BlockInfo] = Shelf(folder, "block", BlockInfo, JOURNAL_SUFFIX, ".npz")
        self.problems = self.shelf.load(_true_card)
        self.failures: dict[str, str] = {}  # by origin: why a block ended, until the next starts
        self._counts_before: dict[str, BinCounts] = {}
        self._engine, self._alarm = engine, alarm
        self._open: dict[str, Recorder] = {}  # replaced, never changed: other threads read it
        self._lock = threading.Lock()

    def cards(self) -> list[BlockInfo]:
        return [self._current(card) for card in self.shelf.cards()]

    def card(self, id: str) -> BlockInfo:
        return self._current(self.shelf.card(id))

    def collecting(self, origin: Origin) -> BlockInfo | None:
        cards = (self.shelf.card(id) for id in self._open if id in self.shelf)
        return next((self._current(card) for card in cards if card.origin == origin), None)

    def path(self, id: str) -> Path:
        """The file, with every bin so far if the block is still open."""
        if recorder := self._open.get(id):
            self._engine.sync()
            recorder.flush()
        card, path = self.card(id), self.shelf.path(id)
        if (stamp := file_stamp(path)) == GONE:
            raise Conflict(f"Block {id} cannot be used. {checked(card, path).damage}")
        if not card.bins and not card.damage:
            raise Conflict(f"Block {id} has no bins. Is the source sending? See the status.")
        if not card.bins and stamp == card.stamp:
            raise Conflict(f"Block {id} cannot be used. {card.damage}")
        return path

    def start(self, name: str, origin: Origin = "live") -> BlockInfo:
        with self._lock:
            if other := self.collecting(origin):
                raise Conflict(f"Block {other.id} is being collected. Stop it first.")
            card = changed(empty_card(id := new_id(), name, origin), collecting=True)
            path = self.shelf.folder / f"{id}{JOURNAL_SUFFIX}"
            try:
                recorder = Recorder(path, lambda: self._stop_in_background(id))
            except UserError as error:
                raise Conflict(f"Cannot collect a block. {error}") from error
            self._open = self._open | {id: recorder}
            try:
                self.shelf.put(card)
                self._engine.call("record", on=True)
            except UserError:
                self._close(id)
                self.shelf.delete(id)
                raise
            self.failures.pop(origin, None)
            self._counts_before[id] = self._engine.status.bins
            return self.card(id)

    def stop(self, id: str) -> BlockInfo:
        """Stopping a block that has already ended is no mistake: it may have failed."""
        with self._lock:
            card = self.shelf.card(id)
            if id not in self._open:
                return card
            with suppress(Unavailable):
                self._engine.call("drain")
            recorder = self._close(id)
            card = changed(recorder.tally.onto(card), collecting=False, notes=self._losses(id))
            if recorder.error:
                self.failures[card.origin] = error = (
                    f"Collection of block {id} ended early: {recorder.error}. Its first "
                    f"{recorder.written_bins:,} bins are kept. Free some disk space, and start a "
                    f"new block."
                )
                card = changed(card, bins=recorder.written_bins, interrupted=True, error=error)
                self._alarm(error)
            elif recorder.intact:
                card = changed(card, stamp=file_stamp(self.shelf.path(id)))
            with suppress(UserError):  # the next start makes the card again from the journal
                self.shelf.put(card)
            return card

    def revise(self, card: BlockInfo) -> None:
        """Take a card that was checked against its file, unless the block is deleted meanwhile."""
        with self._lock, suppress(UserError):
            if card.id in self.shelf:
                self.shelf.put(card)

    def delete(self, id: str) -> None:
        with self._lock:
            if id in self._open:
                raise Conflict(f"Block {id} is being collected. Stop it first.")
            self.shelf.delete(id)

    def hear(self, kind: bytes, chunk: bytes, records: list[Record]) -> None:
        for recorder in self._open.values():
            if kind == (link.RECORDED if recorder.begun else link.OPENING):
                recorder.begun = True
                recorder.append(chunk, records)

    def await_new_engine(self) -> None:
        for recorder in self._open.values():
            recorder.begun = False

    def close(self) -> None:
        for id in self._open:
            self.stop(id)

    def _losses(self, id: str) -> list[str]:
        status, notes = self._engine.status, []
        before = self._counts_before.pop(id, status.bins)
        if (dropped := status.bins.rejected - before.rejected) > 0:
            last = status.last_error or ""
            notes.append(f"{dropped:,} messages were dropped during the block. {last}")
        if (late := status.bins.late - before.late) > 0:
            notes.append(late_note(late))
        return notes

    def _close(self, id: str) -> Recorder:
        if len(self._open) == 1:
            with suppress(Unavailable):
                self._engine.call("record", on=False)
        recorder = self._open[id]
        self._open = {key: other for key, other in self._open.items() if key != id}
        recorder.close()
        return recorder

    def _stop_in_background(self, id: str) -> None:
        threading.Thread(target=self.stop, args=(id,), daemon=True).start()

    def _current(self, card: BlockInfo) -> BlockInfo:
        recorder = self._open.get(card.id)
        return recorder.tally.onto(card) if recorder else card


def _true_card(path: Path, card: BlockInfo | None) -> BlockInfo | None:
    if card is None and path.exists():
        origin: Origin = "live" if path.suffix == JOURNAL_SUFFIX else "upload"
        return checked(empty_card(path.stem, "", origin, timestamp(path.stat().st_mtime)), path)
    if card and card.collecting:
        return checked(changed(card, collecting=False, interrupted=True), path)
    return card
