"""The `status` message."""

from time import perf_counter
from typing import Any

from decoder_client import wire
from decoder_server.stream.session import WARNING_S, Session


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
    found: list[str | None] = [*session.troubles]
    if session.streaming or now < session.last_bin_at + WARNING_S:
        match = session.channels.match
        only_reordered = match and not (match.missing or match.new or match.is_identity)
        found += [session.rate.warning, match.note if match and not only_reordered else None]
    if not session.streaming and now < session.dropping[1]:
        cure = " To collect them, deactivate the decoder." * ("the decoder" in session.dropping[0])
        found.append(f"Bins come, but are dropped and not recorded: {session.dropping[0]}.{cure}")
    if lost := session.link.unrecorded:
        found.append(f"{lost} bins were not recorded: the control process did not keep up.")
    return [text for text in found if text]


def status(session: Session) -> dict[str, Any]:
    pipeline, match = session.pipeline, session.channels.match
    channels, bin_s = session.layout or (None, None)
    return {
        "state": state(session),
        "run": session.run,
        "protocol": wire.PROTOCOL,
        "decoder": pipeline.decoder.id if pipeline.decoder else None,
        "task": session.scenes.kind,
        "bins": session.counters,
        "streaming": session.streaming,
        "source": session.source,
        "channels": channels,
        "channels_missing": match.missing if match else (),
        "channels_new": match.new if match else (),
        "bin_s": bin_s,
        "dims": session.dims or session.events.dims,
        "rate_hz": session.rate.hz if session.streaming else None,
        "assist": pipeline.assist,
        "drift": session.board.drift(pipeline.decoder.id) if pipeline.decoder else None,
        "latency": session.latency.report(),
        "last_error": session.last_error,
        "warnings": warnings(session),
    }
