"""The parts of the control process, put together. The routes are thin calls on this."""

import logging
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from decoder_server import __version__
from decoder_server.blocks.journal import HEADER, JOURNAL_SUFFIX, frame_chunk, unpack_records
from decoder_server.control.adaptation import Adaptation
from decoder_server.control.engine.supervisor import Supervisor
from decoder_server.control.errors import Conflict
from decoder_server.control.jobs.pool import Job, Jobs
from decoder_server.control.monitoring.monitor import Monitor
from decoder_server.control.replays import Replays
from decoder_server.control.storage.blocks import Blocks
from decoder_server.control.storage.decoders import Decoders
from decoder_server.control.storage.folder import DataFolder, Json
from decoder_server.decoding.decoder import Decoder
from decoder_server.stream.sockets import EngineOptions

log = logging.getLogger(__name__)

_FITS = ("fit", "compare", "refit", "mask", "realign", "smoothbatch")


class Service:
    def __init__(
        self, data_dir: Path, options: EngineOptions, decoder: Path | None, record: bool
    ) -> None:
        self.last_error: str | None = None
        self.monitor, self.adaptation = Monitor(), Adaptation(self._adapt)
        with ExitStack() as stack:
            self.folder = DataFolder(data_dir)
            stack.callback(self.folder.close)
            self.engine = Supervisor(options, self._hear, self._engine_died, self._note_error)
            stack.callback(self.engine.stop)
            self.blocks = Blocks(self.folder.path / "blocks", self.engine, self._alarm)
            stack.callback(self.blocks.close)
            self.decoders = Decoders(self.folder.path, self.engine)
            self.decoders.resume(decoder)
            recording = self.blocks.start("Whole session", "record") if record else None
            try:
                refusals = self.engine.open()
            except Exception:
                if recording:
                    self.blocks.stop(recording["id"])
                    self.blocks.delete(recording["id"])
                raise
            self.jobs, self.replays = Jobs(self._job_failed), Replays(self.engine)
            stack.callback(self.replays.close)
            stack.callback(self.jobs.close)
            stack.callback(self.adaptation.stop)
            self.close = stack.pop_all().close
        for warning in refusals + self.blocks.problems + self.decoders.problems:
            log.warning(warning)

    def status(self) -> Json:
        """As of the engine's last report, which `engine.sync()` brings up to date."""
        report, health = self.engine.report, self.monitor.health
        status = report["status"]
        if not self.engine.running:
            status = status | {"state": "restarting", "streaming": False, "rate_hz": None}
        own = [*self.blocks.failures.values(), self.decoders.unsaved]
        own += [*self.blocks.problems, *self.decoders.problems]
        shelves = self.blocks.shelf, self.decoders.shelf
        return dict(status) | {
            "version": __version__,
            "listen": self.engine.options.listen,
            "publish": self.engine.options.publish,
            "engine_pid": self.engine.pid,
            "restarts": self.engine.restarts,
            "position": report["memory"]["pipeline"]["position"],
            "last_error": self.last_error,
            "warnings": status["warnings"] + [text for text in own if text],
            "flagged": health.flags(self.decoders.active, self.monitor.names) if health else [],
            "collecting": self.blocks.collecting("live"),
            "recording": self.blocks.collecting("record"),
            "replay": self.replays.current(),
            "adaptation": self.adaptation.card(),
            "jobs": [job.card(with_result=False) for job in self.jobs.all() if job.unfinished],
            "revision": self.decoders.revision + sum(shelf.revision for shelf in shelves),
        }

    def fit(
        self,
        kind: str,
        blocks: list[str],
        parent: str | None = None,
        name: str = "",
        replace: bool = False,
        **arguments: Any,
    ) -> Job:
        """A job that makes decoders. With `replace`, its decoder follows an active parent."""
        arguments["blocks"] = [str(self.blocks.path(id)) for id in blocks]
        return self._fit(kind, self._parent(parent) | arguments, blocks, parent, name, replace)

    def _parent(self, id: str | None) -> Json:
        return {} if id is None else {"decoder": str(self.decoders.shelf.path(id))}

    def _fit(
        self,
        kind: str,
        arguments: Json,
        blocks: list[str],
        parent: str | None,
        name: str,
        replace: bool,
        folder: Path | None = None,
    ) -> Job:
        work = folder or self.folder.scratch()
        of_active = parent is not None and self.decoders.card(parent)["active"]

        def finish(cards: list[Json]) -> Json | list[Json]:
            if kind == "smoothbatch" and not self.adaptation.running:
                return {}
            for card in cards:
                card |= {"name": name, "blocks": blocks}
                self.decoders.shelf.adopt(work / f"{card['id']}.npz", card)
            if replace:
                self.decoders.activate(cards[0]["id"], instead_of=parent)
            active = self.decoders.active
            if kind == "mask" and of_active and active and _overtook(active, arguments["channels"]):
                self.fit(kind, [], active.id, name, replace, channels=arguments["channels"])
            stored = [self.decoders.card(card["id"]) for card in cards]
            return stored if kind == "compare" else stored[0]

        return self.jobs.submit(kind, work, arguments, finish)

    def _adapt(self, chunks: list[bytes], half_life_s: float) -> None:
        if (active := self.decoders.active) is None:
            raise Conflict("There is no active decoder to adapt.")
        folder = self.folder.scratch()
        batch = folder / f"batch{JOURNAL_SUFFIX}"
        batch.write_bytes(HEADER + b"".join(map(frame_chunk, chunks)))
        arguments = self._parent(active.id) | {"batch": str(batch), "half_life_s": half_life_s}
        self._fit("smoothbatch", arguments, [], active.id, "", True, folder).future.result()

    def _hear(self, kind: bytes, chunk: bytes) -> None:
        records = list(unpack_records(chunk))
        self.blocks.hear(kind, chunk, records)
        self.adaptation.hear(chunk, records)
        self.monitor.hear(records)

    def _engine_died(self) -> None:
        self.blocks.await_new_engine()
        self._alarm("The engine stopped unexpectedly, and was started again.")

    def _job_failed(self, job: Job) -> None:
        if job.kind in _FITS:
            self._note_error(f"The {job.kind} failed, and no decoder was changed. {job.error}")

    def _note_error(self, text: str) -> None:
        self.last_error = text

    def _alarm(self, text: str) -> None:
        self.last_error = text
        log.error(text)


def _overtook(active: Decoder, channels: list[int]) -> bool:
    """Whether another mask or an adaptation step came first, and still uses these channels."""
    unmasked = set(channels) - set(active.info.get("masked", []))
    return bool(unmasked) and active.info.get("origin") in ("mask", "smoothbatch")
