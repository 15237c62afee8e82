"""SmoothBatch while the stream runs: each batch of bins makes the next active decoder."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field

from decoder_server.blocks.journal import BinRecord, Record
from decoder_server.control.models.decoders import AdaptationInfo, AdaptationRequest
from decoder_server.errors import UserError

MAX_BATCH_BYTES = 256 * 2**20  # bins past this are not learned from, while a slow fit ends


@dataclass
class _Batch:
    chunks: list[bytes] = field(default_factory=list)
    size: int = 0
    seconds: float = 0.0
    aimed_s: float = 0.0


class Adaptation:
    """`step(chunks, half_life_s)` fits and activates. It runs in a thread, one call at a time."""

    def __init__(self, step: Callable[[list[bytes], float], None]) -> None:
        self._step = step
        self._options: AdaptationRequest | None = None
        self._batch = _Batch()
        self._fitting = False
        self._steps = 0
        self._error: str | None = None

    @property
    def running(self) -> bool:
        return self._options is not None

    def card(self) -> AdaptationInfo:
        options = self._options
        return AdaptationInfo(
            running=options is not None,
            half_life_s=options.half_life_s if options else None,
            batch_s=options.batch_s if options else None,
            fitting=self._fitting,
            steps=self._steps,
            error=self._error,
        )

    def start(self, options: AdaptationRequest) -> None:
        if not self.running:
            self._batch, self._steps, self._error = _Batch(), 0, None
        self._options = options

    def stop(self) -> None:
        self._options, self._batch = None, _Batch()

    def hear(self, chunk: bytes, records: list[Record]) -> None:
        options, batch = self._options, self._batch
        if options is None:
            return
        if batch.size < MAX_BATCH_BYTES:
            batch.chunks.append(chunk)
            batch.size += len(chunk)
            for bin in (BinRecord.of(record) for record in records if record[0] == "bin"):
                batch.seconds += bin.bin_s
                batch.aimed_s += bin.bin_s * bool(bin.task.get("target") or bin.task.get("label"))
        full = batch.seconds >= options.batch_s - 1e-9 or batch.size >= MAX_BATCH_BYTES
        if full and not self._fitting:
            self._batch = _Batch()
            if batch.aimed_s:  # a break between blocks teaches nothing, and is no failure
                self._fitting = True
                arguments = (batch.chunks, options.half_life_s)
                threading.Thread(target=self._run, args=arguments, daemon=True).start()

    def _run(self, chunks: list[bytes], half_life_s: float) -> None:
        try:
            self._step(chunks, half_life_s)
            self._steps, self._error = self._steps + 1, None
        except (UserError, OSError) as error:
            self._error = str(error)
        finally:
            self._fitting = False
