"""Put a made-up bin through a twin of the engine, while a real one is due.

Between two bins the processor's caches go cold, and the same code then takes several times as long.
"""

import itertools
import math

import numpy as np
import zmq

from decoder_client import wire
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.runtime.onnx import OnnxModel
from decoder_server.stream.intake import Intake
from decoder_server.stream.link import EngineLink
from decoder_server.stream.session import PACED_S, Session
from decoder_server.stream.switchboard import Switchboard

WINDOW_S = 0.004  # either side of the time at which a bin is due
FOLLOW = 0.2  # the share of a bin's earliness or lateness that moves that time
MAX_WEIGHTS = 100_000  # a larger model's rehearsal could be what a real bin has to wait for


class Rehearsal:
    """The twin shares the decoder's weights, and nothing that a bin changes."""

    def __init__(self, session: Session) -> None:
        self._session, self._twin = session, Session(EngineLink("inproc://none"), Switchboard())
        self._intake = Intake(self._twin, acknowledge=lambda answer: None)
        self._outlet: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.PUB)  # to nobody
        self._twin.publish = lambda topic, payload: self._outlet.send(payload)
        self._due_at = self._heard_at = -math.inf
        self._worthwhile, self._seqs = False, itertools.count()

    def follow(self) -> None:
        """Keep up with the session's decoder and settings, and with its source's beat."""
        real, twin = self._session.pipeline, self._twin.pipeline
        if (decoder := real.decoder) is not twin.decoder:
            twin.set_decoder(decoder)
            self._worthwhile = _is_worthwhile(decoder)
        if real.settings is not twin.settings:
            twin.set_settings(real.settings)
        if decoder and (heard_at := self._session.last_bin_at) != self._heard_at:
            off_s = heard_at - self._due_at
            beat_at = self._due_at + FOLLOW * off_s if abs(off_s) < 2 * WINDOW_S else heard_at
            self._heard_at, self._due_at = heard_at, beat_at + decoder.bin_s

    def wait_s(self, now: float) -> float:
        """Until the next rehearsal; 0 or less if it is time."""
        if not self._worthwhile or now > self._due_at + WINDOW_S:
            return math.inf
        return self._due_at - WINDOW_S - now

    def run(self, now: float) -> None:
        decoder = self._twin.pipeline.decoder
        assert decoder
        counts = bytes(decoder.n_channels)
        payload = wire.pack({"seq": next(self._seqs), "counts": counts, "bin_s": decoder.bin_s})
        self._intake.handle(0, wire.COUNTS, payload, now)
        self._twin.link.records.clear()

    def close(self) -> None:
        self._outlet.close()
        self._twin.link.close()


def _is_worthwhile(decoder: Decoder | None) -> bool:
    if decoder is None or decoder.bin_s < PACED_S or isinstance(decoder.model, OnnxModel):
        return False
    return sum(np.size(part) for part in vars(decoder.model).values()) <= MAX_WEIGHTS
