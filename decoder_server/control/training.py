"""Start the jobs that make decoders, and shelve what they make."""

from collections.abc import Callable
from pathlib import Path

from decoder_server.blocks.journal import HEADER, JOURNAL_SUFFIX, frame_chunk
from decoder_server.control.errors import Conflict
from decoder_server.control.jobs import fitting
from decoder_server.control.jobs.job import Job
from decoder_server.control.jobs.pool import Jobs
from decoder_server.control.models.common import changed
from decoder_server.control.models.decoders import DecoderInfo
from decoder_server.control.storage.blocks import Blocks
from decoder_server.control.storage.decoders import Decoders
from decoder_server.control.storage.folder import DataFolder
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.options import FitOptions


class Training:
    """Blocks and decoders are named by id. Only `mask` and `adapt` activate what they make."""

    def __init__(self, data: DataFolder, blocks: Blocks, decoders: Decoders, jobs: Jobs) -> None:
        self._data, self._blocks, self._decoders, self._jobs = data, blocks, decoders, jobs

    def fit(
        self, blocks: list[str], options: FitOptions, name: str = "", prior: str | None = None
    ) -> Job[DecoderInfo]:
        start = None if prior is None else self._file(prior)
        return self._make(fitting.Fit(self._paths(blocks), options, start), blocks, name)

    def compare(
        self, blocks: list[str], methods: list[str], options: FitOptions, name: str = ""
    ) -> Job[list[DecoderInfo]]:
        def finish(cards: list[DecoderInfo], folder: Path) -> list[DecoderInfo]:
            return [self._shelve(card, folder, blocks, name) for card in cards]

        return self._jobs.submit(fitting.Compare(self._paths(blocks), methods, options), finish)

    def refit(self, id: str, blocks: list[str], name: str = "") -> Job[DecoderInfo]:
        return self._make(fitting.Refit(self._file(id), self._paths(blocks)), blocks, name)

    def tune(self, id: str, blocks: list[str], name: str = "") -> Job[DecoderInfo]:
        """The child keeps its parent's `blocks`, since those are what its weights came from."""
        work = fitting.Tune(self._file(id), self._paths(blocks))
        return self._make(work, self._decoders.card(id).blocks, name)

    def realign(self, id: str, block: str, name: str = "") -> Job[DecoderInfo]:
        return self._make(fitting.Realign(self._file(id), self._blocks.path(block)), [block], name)

    def mask(self, id: str, channels: list[int], name: str = "") -> Job[DecoderInfo]:
        """If the decoder is active, its child takes its place."""
        parent = self._decoders.card(id)
        blocks = parent.blocks if all(map(self._is_whole, parent.blocks)) else []

        def finish(cards: list[DecoderInfo], folder: Path) -> DecoderInfo:
            child = self._shelve(cards[0], folder, blocks, name)
            self._decoders.activate(child.id, instead_of=id)
            active = self._decoders.active
            if parent.active and active and _overtook(active, channels):
                self.mask(active.id, channels, name)
            return self._decoders.card(child.id)

        return self._jobs.submit(
            fitting.Mask(self._file(id), self._paths(blocks), channels), finish
        )

    def adapt(self, chunks: list[bytes], half_life_s: float, wanted: Callable[[], bool]) -> None:
        """One step of SmoothBatch, waited for. It is dropped if no longer `wanted` by then."""
        if (parent := self._decoders.active_id) is None:
            raise Conflict("There is no active decoder to adapt.")

        def finish(cards: list[DecoderInfo], folder: Path) -> None:
            if wanted():
                child = self._shelve(cards[0], folder, [], "")
                self._decoders.activate(child.id, instead_of=parent)

        folder = self._data.scratch()
        batch = folder / f"batch{JOURNAL_SUFFIX}"
        batch.write_bytes(HEADER + b"".join(map(frame_chunk, chunks)))
        work = fitting.SmoothBatch(self._file(parent), batch, half_life_s)
        self._jobs.submit(work, finish, folder=folder).future.result()

    def _make(self, work: fitting.Fitting, blocks: list[str], name: str) -> Job[DecoderInfo]:
        def finish(cards: list[DecoderInfo], folder: Path) -> DecoderInfo:
            return self._shelve(cards[0], folder, blocks, name)

        return self._jobs.submit(work, finish)

    def _shelve(self, card: DecoderInfo, folder: Path, blocks: list[str], name: str) -> DecoderInfo:
        file = folder / f"{card.id}.npz"
        return self._decoders.shelf.adopt(file, changed(card, name=name, blocks=blocks))

    def _file(self, decoder: str) -> Path:
        return self._decoders.shelf.path(decoder)

    def _paths(self, blocks: list[str]) -> list[Path]:
        return [self._blocks.path(id) for id in blocks]

    def _is_whole(self, block: str) -> bool:
        shelf = self._blocks.shelf
        return block in shelf and shelf.path(block).exists() and not shelf.card(block).damage


def _overtook(active: Decoder, channels: list[int]) -> bool:
    """Whether another mask or an adaptation step came first, and still uses these channels."""
    unmasked = set(channels) - set(active.info.get("masked", []))
    return bool(unmasked) and active.info.get("origin") in ("mask", "smoothbatch")
