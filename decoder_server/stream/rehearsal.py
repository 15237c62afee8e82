"""Run the hot path on the last bin again, just before the next is due.

Between two bins the processor's caches go cold, and the same code then takes several times as long.
"""

from contextlib import suppress

import msgpack

from decoder_client import wire
from decoder_server.stream.session import PACED_S, Session

EARLY_S, LATE_S = 0.003, 0.002  # around the time that a bin is due
MAX_WEIGHTS = 100_000  # a larger model's rehearsal could be what a real bin has to wait for


def bin_is_due(session: Session, now: float) -> bool:
    if not (session.streaming and session.layout) or session.layout[1] < PACED_S:
        return False
    return -EARLY_S < now - session.last_bin[1] - session.layout[1] < LATE_S


def rehearse(session: Session) -> None:
    """On a copy of the state: nothing is kept, and nothing is sent."""
    decoder = session.pipeline.decoder
    if decoder and sum(array.size for array in vars(decoder.model).values()) <= MAX_WEIGHTS:
        with suppress(ValueError):
            bin = wire.unpack_counts(session.last_bin[0])
            msgpack.packb(session.pipeline.fork().step(bin, session.events.current))
