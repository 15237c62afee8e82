"""The server's blocks: those on the shelf, and those being collected."""

import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from decoder_server.blocks import Block, read_block
from decoder_server.blocks.journal import JOURNAL_SUFFIX, Record, read_journal
from decoder_server.control.engine.supervisor import Supervisor
from decoder_server.control.errors import Conflict, Unavailable
from decoder_server.control.models.blocks import BlockInfo
from decoder_server.control.models.common import fits
from decoder_server.control.storage.folder import Json, Shelf, new_id, timestamp
from decoder_server.control.storage.listings import block_card, block_facts, journal_facts
from decoder_server.control.storage.recorder import Recorder
from decoder_server.errors import UserError
from decoder_server.stream import link


class Blocks:
    """One block is collected at a time, beside the one that `serve --record` keeps open."""

    def __init__(self, folder: Path, engine: Supervisor, alarm: Callable[[str], None]) -> None:
        self.shelf = Shelf(folder, "block", (JOURNAL_SUFFIX, ".npz"))
        self.problems = self.shelf.load(_true_card)
        self.failures: dict[str, str] = {}  # by origin: why a block ended, until the next starts
        self._rejected_before: dict[str, int] = {}
        self._engine, self._alarm = engine, alarm
        self._open: dict[str, Recorder] = {}  # replaced, never changed: other threads read it
        self._lock = threading.Lock()

    def cards(self) -> list[Json]:
        return [self._current(card) for card in self.shelf.cards()]

    def card(self, id: str) -> Json:
        return self._current(self.shelf.card(id))

    def collecting(self, origin: str) -> Json | None:
        cards = (self.card(id) for id in self._open if id in self.shelf)
        return next((card for card in cards if card["origin"] == origin), None)

    def path(self, id: str) -> Path:
        """The file, with every bin so far if the block is still open."""
        if recorder := self._open.get(id):
            self._engine.sync()
            recorder.flush()
        if not self.card(id)["bins"]:
            raise Conflict(f"Block {id} has no bins. Is the source sending? See the status.")
        return self.shelf.path(id)

    def read(self, id: str, with_counts: bool = True) -> Block:
        path = self.path(id)
        if path.suffix == JOURNAL_SUFFIX:
            return read_journal(path, with_counts=with_counts)
        return read_block(path)

    def start(self, name: str, origin: str = "live") -> Json:
        with self._lock:
            if other := self.collecting(origin):
                raise Conflict(f"Block {other['id']} is being collected. Stop it first.")
            card = block_card(id := new_id(), name, origin) | {"collecting": True}
            path = self.shelf.folder / f"{id}{JOURNAL_SUFFIX}"
            try:
                recorder = Recorder(path, lambda: self._in_background(id))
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
            self._rejected_before[id] = self._engine.report["status"]["bins"]["rejected"]
            return self.card(id)

    def stop(self, id: str) -> Json:
        """Stopping a block that has already ended is no mistake: it may have failed."""
        with self._lock:
            card = self.shelf.card(id)
            if id not in self._open:
                return card
            with suppress(Unavailable):
                self._engine.call("drain")
            recorder = self._close(id)
            card = card | recorder.tally.facts() | {"collecting": False}
            status = self._engine.report["status"]
            if (dropped := status["bins"]["rejected"] - self._rejected_before.pop(id, 0)) > 0:
                last = status["last_error"] or ""
                card["notes"] = [f"{dropped:,} messages were dropped during the block. {last}"]
            if recorder.error:
                card |= journal_facts(self.shelf.path(id))
                self.failures[card["origin"]] = card["error"] = (
                    f"Collection of block {id} ended early: {recorder.error}. Its first "
                    f"{card['bins']:,} bins are kept. Free some disk space, and start a new block."
                )
                self._alarm(card["error"])
            with suppress(UserError):  # the next start makes the card again from the journal
                self.shelf.put(card)
            return card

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

    def _close(self, id: str) -> Recorder:
        if len(self._open) == 1:
            with suppress(Unavailable):
                self._engine.call("record", on=False)
        recorder = self._open[id]
        self._open = {key: other for key, other in self._open.items() if key != id}
        recorder.close()
        return recorder

    def _in_background(self, id: str) -> None:
        threading.Thread(target=self.stop, args=(id,), daemon=True).start()

    def _current(self, card: Json) -> Json:
        recorder = self._open.get(card["id"])
        return card | recorder.tally.facts() if recorder else card


def _true_card(path: Path, card: Json | None) -> Json:
    live = path.suffix == JOURNAL_SUFFIX
    if card is None or not fits(BlockInfo, card):
        created = timestamp(path.stat().st_mtime)
        card = block_card(path.stem, "", "live" if live else "upload", created)
    elif not card["collecting"]:
        return card
    facts = journal_facts(path) if live else block_facts(read_block(path))
    return card | facts | {"collecting": False}
