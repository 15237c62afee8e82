"""Velocity and position as an LSL stream."""

import math
import socket
import time
from dataclasses import dataclass
from threading import Event
from typing import Any

from decoder_client import Decoded, Subscriber
from decoder_server.errors import UserError
from decoder_server.rigs.bridges.log import Log
from decoder_server.rigs.bridges.server import halted, note_unsent_click, outputs

LINGER_S = 0.5  # liblsl drops what it has not sent when an outlet closes, and has no flush


@dataclass(frozen=True)
class Layout:
    """Some readers need a nominal rate, or take every channel for velocity."""

    rate_hz: float = 0.0  # irregular
    velocity_only: bool = False
    click: bool = False  # and moving

    def cut(self, channels: list[Any], dims: int) -> list[Any]:
        if self.velocity_only:
            return channels[:dims]
        return channels if self.click else channels[:-2]


def run(
    pylsl: Any, name: str, layout: Layout, subscriber: Subscriber, log: Log, stop: Event
) -> None:
    outlet, dims = None, 0
    last: Decoded | None = None
    for output in outputs(subscriber, log, stop):
        # The status names the dimensions first, so a reader can connect before the first output.
        wanted = len(output.velocity) if output else dims or subscriber.status.get("dims")
        if wanted and wanted != dims:
            _wind_up(outlet, layout, last)
            outlet, dims, last = _open(pylsl, name, layout, wanted), wanted, None
            log.state("outlet", f"Serving the LSL stream {name!r}, with {dims} dimensions.")
        if outlet is None:
            if subscriber.status:
                log.state("outlet", "Waiting for a decoder, to know the stream's dimensions.")
        elif output:
            outlet.push_sample(_sample(last := output, layout))
            if not layout.click:
                note_unsent_click(output, log)
    _wind_up(outlet, layout, last)


def labels(dims: int) -> list[str]:
    vectors = [f"{kind}_{axis}" for kind in ("velocity", "position") for axis in range(dims)]
    return [*vectors, "valid", "seq", "click", "moving"]


def _sample(output: Decoded, layout: Layout) -> list[float]:
    values = [*output.velocity.tolist(), *output.position.tolist(), output.valid, output.seq]
    values += [output.click, math.nan if output.moving is None else output.moving]
    return layout.cut(values, len(output.velocity))


def _open(pylsl: Any, name: str, layout: Layout, dims: int) -> Any:
    names = layout.cut(labels(dims), dims)
    source_id = f"decoder-server/{socket.gethostname()}/{name}"
    info = pylsl.StreamInfo(name, "Control", len(names), layout.rate_hz, "double64", source_id)
    info.set_channel_labels(names)
    try:
        return pylsl.StreamOutlet(info)
    except RuntimeError:
        raise UserError("liblsl cannot open a stream. Check the ports in lsl_api.cfg.") from None


def _wind_up(outlet: Any, layout: Layout, last: Decoded | None) -> None:
    """Leave the readers of an outlet at a stop."""
    if last and outlet.have_consumers():
        if last.valid:
            outlet.push_sample(_sample(halted(last), layout))
        time.sleep(LINGER_S)
