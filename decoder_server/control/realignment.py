"""Realign the active decoder from a few minutes of ordinary use, at one call."""

import threading
from concurrent.futures import wait

from decoder_server.control.errors import Conflict, NotFound
from decoder_server.control.jobs.pool import Jobs
from decoder_server.control.models.common import changed
from decoder_server.control.models.decoders import RealignmentInfo, RealignmentRequest
from decoder_server.control.storage.blocks import Blocks
from decoder_server.control.training import Training
from decoder_server.errors import UserError

POLL_S = 0.05


class Realignment:
    """One at a time. It keeps its block, and activates nothing."""

    def __init__(self, blocks: Blocks, training: Training, jobs: Jobs) -> None:
        self.card: RealignmentInfo | None = None  # of the newest
        self._blocks, self._training, self._jobs = blocks, training, jobs
        self._cancelled = threading.Event()
        self._thread: threading.Thread | None = None
        self._lock = threading.Lock()

    @property
    def parent(self) -> str | None:
        """The decoder that it still needs."""
        card = self.card
        return card.parent if card and card.state in ("collecting", "fitting") else None

    def start(self, parent: str, asked: RealignmentRequest) -> RealignmentInfo:
        with self._lock:
            if self.parent:
                raise Conflict("A realignment is under way. Wait for it, or cancel it.")
            block = self._blocks.start(asked.name or "Realignment", "realignment")
            self.card = card = RealignmentInfo(
                state="collecting",
                parent=parent,
                block=block.id,
                seconds=asked.seconds,
                collected_s=0,
                decoder=None,
                error=None,
            )
            self._cancelled.clear()
            self._thread = threading.Thread(target=self._run, args=(card, asked.name), daemon=True)
            self._thread.start()
            return card

    def read(self) -> RealignmentInfo:
        if self.card is None:
            raise NotFound("No realignment has been started. POST here to start one.")
        return self.card

    def cancel(self) -> None:
        with self._lock:
            self._cancelled.set()
            if self._thread:
                self._thread.join()

    def _run(self, card: RealignmentInfo, name: str) -> None:
        try:
            self._collect(card)
            child = None if self._cancelled.is_set() else self._fit(card, name)
            self._note(state="done" if child else "cancelled", decoder=child)
        except (UserError, OSError) as error:
            self._note(state="failed", error=str(error))

    def _collect(self, card: RealignmentInfo) -> None:
        """A user who stops the block early asks for a fit on what there is."""
        while not self._cancelled.wait(POLL_S):
            block = self._blocks.card(card.block)
            self._note(collected_s=(seconds := block.bins * (block.bin_s or 0)))
            if seconds >= card.seconds - 1e-9 or not block.collecting:
                break
        self._blocks.stop(card.block)

    def _fit(self, card: RealignmentInfo, name: str) -> str | None:
        self._note(state="fitting")
        job = self._training.realign(card.parent, card.block, name)
        while not wait([job.future], POLL_S).done:
            if self._cancelled.is_set():
                self._jobs.cancel(job)
        return None if job.state == "cancelled" else job.future.result().id

    def _note(self, **changes: object) -> None:
        self.card = changed(self.read(), **changes)
