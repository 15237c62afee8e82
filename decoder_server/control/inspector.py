"""Notice when a stored block's file is no longer what its card says."""

import threading
import time
from concurrent.futures import wait
from contextlib import suppress
from pathlib import Path

from decoder_server.control.errors import Conflict
from decoder_server.control.jobs.job import Job, Lane
from decoder_server.control.jobs.pool import Jobs
from decoder_server.control.jobs.reading import Check
from decoder_server.control.models.blocks import BlockInfo
from decoder_server.control.storage.blocks import Blocks
from decoder_server.control.storage.listings import file_stamp

PATIENCE_S = 5.0  # a longer check goes on unawaited, and changes the status's `revision`
MAX_WARNINGS = 5


class Inspector:
    """A file is read again, in a worker, if its size or time changed or a job met damage in it."""

    def __init__(self, blocks: Blocks, jobs: Jobs) -> None:
        self._blocks, self._jobs = blocks, jobs
        self._job: Job[None] | None = None
        self._awaited_until = 0.0
        self._suspects: set[str] = set()
        self._warnings: tuple[int, list[str]] = (-1, [])  # as of a revision of the shelf
        self._lock = threading.Lock()

    def warnings(self) -> list[str]:
        shelf = self._blocks.shelf
        if self._warnings[0] != (revision := shelf.revision):
            texts = [f"Block {card.id}: {card.damage}" for card in shelf.cards() if card.damage]
            self._warnings = revision, texts[-MAX_WARNINGS:]
        return self._warnings[1]

    def suspect(self, path: Path) -> None:
        """A job met damage there. A disk that rots changes neither a file's size nor its time."""
        shelf = self._blocks.shelf
        if path.stem in shelf and not shelf.card(path.stem).damage:
            self._suspects.add(path.stem)
            self.start()

    def start(self) -> Job[None] | None:
        """Begin to check what needs it, unless a check is under way."""
        with self._lock:
            if not (self._job and self._job.unfinished):
                self._job = None
                if stale := self._stale():
                    with suppress(Conflict):  # the lane is full, so a later call will do it
                        self._job = self._jobs.submit(
                            Check(stale), self._revise, lane=Lane.CHECKING
                        )
                    self._awaited_until = time.monotonic() + PATIENCE_S
            return self._job

    def refresh(self, id: str | None = None) -> None:
        """Bring the cards up to date, or at least that of one block, if that takes little time."""
        if (id is None or self._is_stale(self._blocks.shelf.card(id))) and (job := self.start()):
            wait([job.future], max(self._awaited_until - time.monotonic(), 0))

    def _stale(self) -> list[tuple[BlockInfo, Path]]:
        shelf = self._blocks.shelf
        return [(card, shelf.file(card.id)) for card in shelf.cards() if self._is_stale(card)]

    def _is_stale(self, card: BlockInfo) -> bool:
        differs = card.stamp != file_stamp(self._blocks.shelf.file(card.id))
        return not card.collecting and (differs or card.id in self._suspects)

    def _revise(self, cards: list[BlockInfo], _: Path) -> None:
        for card in cards:
            self._blocks.revise(card)
            self._suspects.discard(card.id)
