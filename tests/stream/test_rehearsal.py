import math
from contextlib import closing

import numpy as np
import pytest

from decoder_client.wire import Bin
from decoder_server.stream.link import EngineLink
from decoder_server.stream.rehearsal import WINDOW_S, Rehearsal
from decoder_server.stream.session import Session
from decoder_server.stream.switchboard import Switchboard
from tests.support import toy_decoder


@pytest.fixture
def session():
    with closing(EngineLink("inproc://nobody")) as link, closing(Switchboard()) as board:
        yield Session(link, board)


@pytest.fixture
def rehearsal(session):
    with closing(Rehearsal(session)) as rehearsal:
        yield rehearsal


def test_it_decodes_but_sends_and_changes_nothing(session, rehearsal):
    sent = []
    session.publish = lambda *frames: sent.append(frames)

    def facts():
        counts = len(sent), len(session.link.records), session.counters
        return counts, session.pipeline.snapshot(), session.board.position()

    for decoder in (toy_decoder(), toy_decoder(7, dims=3, bin_s=0.05)):
        session.pipeline.set_decoder(decoder)
        session.accept(Bin(len(sent), np.ones(decoder.n_channels), decoder.bin_s), 0, late=False)
        before = facts()
        rehearsal.follow()
        for _ in range(3):
            rehearsal.run(0.0)
        assert facts() == before
    assert rehearsal._twin.bins["decoded"] == 6


def test_it_keeps_the_beat_of_bins_that_jitter_and_ends_with_them(session, rehearsal):
    session.pipeline.set_decoder(toy_decoder())
    arrivals = np.arange(500) * 0.02 + np.random.default_rng(0).uniform(-0.003, 0.003, 500)
    expected = []
    for arrived_at in arrivals:
        expected.append(rehearsal.wait_s(arrived_at) <= 0)
        session.last_bin_at = arrived_at
        rehearsal.follow()
        assert rehearsal.wait_s(arrived_at + 0.002) > 0  # the chores have their turn
    assert np.mean(expected) > 0.95
    assert rehearsal.wait_s(arrivals[-1] + 0.02 + 3 * WINDOW_S) == math.inf


@pytest.mark.parametrize("shape", [{"bin_s": 0.001}, {"channels": 60_000}])
def test_a_fast_stream_or_a_large_model_is_not_rehearsed(session, rehearsal, shape):
    session.pipeline.set_decoder(toy_decoder(**shape))
    rehearsal.follow()
    assert rehearsal.wait_s(0.0) == math.inf
