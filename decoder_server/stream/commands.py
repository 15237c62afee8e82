"""What the control process can ask of the engine. Each runs between two bins."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import asdict
from typing import Any, TypedDict

from decoder_server.decoding.decoder import Decoder, load_decoder
from decoder_server.errors import UserError
from decoder_server.stream.channels import match_names
from decoder_server.stream.link import OPENING
from decoder_server.stream.pace import Pace
from decoder_server.stream.pipeline import BIN_TOLERANCE, Task
from decoder_server.stream.session import Session
from decoder_server.stream.settings import Settings


class Memory(TypedDict):
    """What a successor needs to carry on, should this engine die."""

    pipeline: dict[str, Any]  # part of its snapshot
    task: Task
    bins: dict[str, int]
    source: str | None
    layout: tuple[int, float] | None
    dims: int | None
    block_has_bins: bool
    names: list[str] | None
    pace: dict[str, Any]
    scenes: dict[str, Any] | None


def memory(session: Session) -> Memory:
    kept = session.pipeline.state
    return {
        "pipeline": {
            "seq": kept.seq,
            "position": kept.position,
            "trial": kept.trial,
            "ramp_trials": kept.ramp_trials,
        },
        "task": {k: v for k, v in session.events.current.items() if k in _LASTING},
        "bins": session.counters,
        "source": session.source,
        "layout": session.layout,
        "dims": session.events.dims,
        "block_has_bins": session.block_has_bins,
        "names": session.channels.names,
        "pace": asdict(session.pace),  # a source may have kept its bins for the successor
        "scenes": session.scenes.snapshot(),
    }


_LASTING = ("trial", "phase", "target", "region", "label", "radius", "click")


def resume(session: Session, memory: Memory) -> None:
    session.pipeline.restore(memory["pipeline"])
    session.events.current, session.events.dims = memory["task"], memory["dims"]
    session.events.keep_dims(session.dims)
    session.source = memory["source"]
    session.bins |= memory["bins"]
    session.pipeline.missing = session.bins.pop("missing", 0)
    session.pipeline.bounded = session.bins.pop("bounded", 0)
    if layout := memory["layout"]:
        session.layout = layout[0], layout[1]  # it has travelled as a list
    session.block_has_bins = memory["block_has_bins"]
    session.channels.set_names(memory["names"])
    session.pace = Pace.restored(memory["pace"])
    session.scenes.restore(memory["scenes"])


def ready_decoder(file: bytes | None) -> Decoder | None:
    """The slow half of `set_decoder`, which runs in another thread."""
    if not file:
        return None
    decoder = load_decoder(file)
    decoder.prepare()
    return decoder


def set_decoder(session: Session, file: bytes | None, loaded: Future[Decoder | None]) -> None:
    decoder = loaded.result()
    if decoder:
        _check_fit(session, decoder)
        session.events.keep_dims(decoder.dims)
    session.pipeline.set_decoder(decoder)
    session.link.records.append(("decoder", {"id": decoder and decoder.id, "file": file}))
    session.channels.set_decoder(decoder)


def _check_fit(session: Session, decoder: Decoder) -> None:
    if (dims := session.pipeline.settings.dims) and dims != decoder.dims:
        raise UserError(
            f"The decoder has {decoder.dims} dimensions, but the bounds or center in the settings "
            f"have {dims}. Clear them first."
        )
    if session.scenes.running and session.events.dims != decoder.dims:
        raise UserError(
            f"The decoder has {decoder.dims} dimensions, but the task that is running has "
            f"{session.events.dims}. Stop the task first."
        )
    if not (session.pinned and session.layout):
        return
    (channels, bin_s), dims = session.layout, session.dims or decoder.dims
    same_width = abs(bin_s - decoder.bin_s) <= BIN_TOLERANCE * decoder.bin_s
    same_channels = channels == decoder.n_channels or match_names(session.channels.names, decoder)
    if not (same_channels and same_width and dims == decoder.dims):
        what = "the open block" if session.block_has_bins else "the live stream"
        raise UserError(
            f"The decoder takes {decoder.n_channels} channels in bins of {decoder.bin_s:g} s and "
            f"gives {decoder.dims} dimensions, but {what} has {channels} channels, {bin_s:g} s "
            f"and {dims}. Pick another decoder, or stop {what} first."
        )


def set_settings(session: Session, values: dict[str, Any], restart_ramp: bool) -> None:
    settings, decoder = Settings(**values), session.pipeline.decoder
    in_use = session.pinned or session.scenes.running
    dims = decoder.dims if decoder else session.events.dims if in_use else None
    if settings.dims and dims and settings.dims != dims:
        raise UserError(f"bounds and center need {dims} dimensions, not {settings.dims}.")
    session.events.keep_dims(settings.dims)
    session.pipeline.set_settings(settings, restart_ramp)
    session.link.records.append(("settings", {"values": values, "restart_ramp": restart_ramp}))


def recenter(session: Session, position: list[float] | None) -> list[float] | None:
    if position and session.dims and len(position) != session.dims:
        raise UserError(f"position needs {session.dims} dimensions, not {len(position)}.")
    session.events.keep_dims(len(position) if position else None)
    session.pipeline.recenter(position)
    session.link.records.append(("recenter", {"position": position}))
    return session.pipeline.state.position


def record(session: Session, on: bool) -> None:
    """Open or close a block. It opens with all that is needed to reproduce its outputs."""
    link, pipeline = session.link, session.pipeline
    link.flush()
    link.recording = on
    if not on:
        session.block_has_bins = False
        session.channels.close_block()
        return
    start = {
        "run": session.run,
        "id": pipeline.decoder and pipeline.decoder.id,
        "file": pipeline.decoder and pipeline.decoder.to_bytes(extras=False),
        "values": asdict(pipeline.settings),
        "pipeline": pipeline.snapshot(),
    }
    link.records.append(("state", start))
    if session.streaming:
        link.records.append(("source", {"name": session.source}))
    session.channels.open_block()
    session.scenes.announce()
    link.flush(OPENING)


def start_task(session: Session, **task: Any) -> None:
    pipeline = session.pipeline
    dims = pipeline.decoder.dims if pipeline.decoder else pipeline.settings.dims
    session.scenes.start(dims or (session.events.dims if session.block_has_bins else None), **task)


BY_NAME: dict[str, Callable[..., Any]] = {
    "report": lambda session: None,  # as every command does
    "resume": resume,
    "decoder": set_decoder,
    "settings": set_settings,
    "recenter": recenter,
    "record": record,
    "start_task": start_task,
    "stop_task": lambda session: session.scenes.stop(),
    "check_no_task_program": lambda session: session.scenes.check_alone(),
}
