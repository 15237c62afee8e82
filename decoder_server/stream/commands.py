"""What the control process can ask of the engine. Each runs between two bins."""

from dataclasses import asdict
from time import perf_counter
from typing import Any

from decoder_client import wire
from decoder_server.decoding.decoder import Decoder, load_decoder
from decoder_server.errors import UserError
from decoder_server.stream.link import OPENING
from decoder_server.stream.pipeline import BIN_TOLERANCE
from decoder_server.stream.session import WARNING_S, Session
from decoder_server.stream.settings import Settings


def state(session: Session) -> str:
    if session.pipeline.settings.stop:
        return "stopped"
    if session.streaming:
        drives = session.pipeline.decoder or session.pipeline.settings.assist
        return "decoding" if drives else "no_decoder"
    return "stalled" if session.layout else "waiting"


def warnings(session: Session) -> list[str]:
    now = perf_counter()
    session.troubles = {text: end for text, end in session.troubles.items() if end > now}
    recent = session.streaming or now < session.last_bin[1] + WARNING_S
    found = [*session.troubles, session.rate.warning if recent else None]
    if not session.streaming and now < session.dropping[1]:
        cure = " To collect them, deactivate the decoder." * ("the decoder" in session.dropping[0])
        found.append(f"Bins come, but are dropped and not recorded: {session.dropping[0]}.{cure}")
    if lost := session.link.unrecorded:
        found.append(f"{lost} bins were not recorded: the control process did not keep up.")
    return [text for text in found if text]


def status(session: Session) -> dict[str, Any]:
    """The `status` message."""
    pipeline = session.pipeline
    channels, bin_s = session.layout or (None, None)
    return {
        "state": state(session),
        "run": session.run,
        "protocol": wire.PROTOCOL,
        "decoder": pipeline.decoder.id if pipeline.decoder else None,
        "bins": session.counters,
        "streaming": session.streaming,
        "source": session.source,
        "channels": channels,
        "bin_s": bin_s,
        "dims": session.dims or session.events.dims,
        "rate_hz": session.rate.hz if session.streaming else None,
        "assist": pipeline.assist,
        "latency": session.latency.report(),
        "last_error": session.last_error,
        "warnings": warnings(session),
    }


def memory(session: Session) -> dict[str, Any]:
    """What a successor needs to carry on, should this engine die."""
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
    }


_LASTING = ("trial", "phase", "target", "region", "label", "radius", "click")


def resume(session: Session, memory: dict[str, Any]) -> None:
    session.pipeline.restore(memory["pipeline"])
    session.events.current, session.events.dims = memory["task"], memory["dims"]
    session.events.keep_dims(session.dims)
    session.source = memory["source"]
    session.bins |= memory["bins"]
    session.pipeline.missing = session.bins.pop("missing", 0)
    session.pipeline.bounded = session.bins.pop("bounded", 0)
    session.layout = tuple(memory["layout"]) if memory["layout"] else None
    session.block_has_bins = memory["block_has_bins"]


def set_decoder(session: Session, file: bytes | None) -> None:
    decoder = load_decoder(file) if file else None
    if decoder:
        _check_fit(session, decoder)
        session.events.keep_dims(decoder.dims)
    session.pipeline.set_decoder(decoder)
    session.link.records.append(("decoder", {"id": decoder and decoder.id, "file": file}))


def _check_fit(session: Session, decoder: Decoder) -> None:
    if (dims := session.pipeline.settings.dims) and dims != decoder.dims:
        raise UserError(
            f"The decoder has {decoder.dims} dimensions, but the bounds or center in the settings "
            f"have {dims}. Clear them first."
        )
    if not (session.pinned and session.layout):
        return
    (channels, bin_s), dims = session.layout, session.dims or decoder.dims
    same_width = abs(bin_s - decoder.bin_s) <= BIN_TOLERANCE * decoder.bin_s
    if (channels, dims) != (decoder.n_channels, decoder.dims) or not same_width:
        what = "the open block" if session.block_has_bins else "the live stream"
        raise UserError(
            f"The decoder takes {decoder.n_channels} channels in bins of {decoder.bin_s:g} s and "
            f"gives {decoder.dims} dimensions, but {what} has {channels} channels, {bin_s:g} s "
            f"and {dims}. Pick another decoder, or stop {what} first."
        )


def set_settings(session: Session, values: dict[str, Any], restart_ramp: bool) -> None:
    settings, decoder = Settings(**values), session.pipeline.decoder
    dims = decoder.dims if decoder else session.events.dims if session.pinned else None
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
    if session.names:
        link.records.append(("channels", {"names": session.names}))
    link.flush(OPENING)
