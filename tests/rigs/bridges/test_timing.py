import numpy as np
import pytest

from decoder_client import Decoded
from decoder_server.rigs.bridges.server import Guard
from decoder_server.rigs.bridges.timing import Backlog, Chunks

BIN_S = 0.02


def paced(start_s, count):
    return (start_s + np.arange(count) * BIN_S).tolist()


def rush(start_s, count):
    return (start_s + np.arange(count) * 1e-4).tolist()


def chunked(size, count):
    return [now for chunk in range(count) for now in rush(chunk * size * BIN_S, size)]


def guarded(arrivals, frozen=(0, 0), reasons=()):
    """What a reader gets. The bridge also looks every 50 ms, except while it is frozen."""
    guard, got, looked_at = Guard(0.0), [], 0.0
    for seq, now in enumerate(arrivals):
        looks = np.arange(looked_at + 0.05, now, 0.05).tolist()
        got += [guard.admit(None, BIN_S, at) for at in looks if not frozen[0] < at < frozen[1]]
        reason, one, at = dict(reasons).get(seq), np.ones(1), np.array([seq])
        output = Decoded(seq, None, one, at, one, "d", "run", not reason, 0, reason, click=True)
        got.append(guard.admit(output, BIN_S, looked_at := now))
    return [output for output in got if output]


@pytest.mark.parametrize("frozen", [(0.18, 2.2), (0, 0)], ids=["the bridge", "its connection"])
def test_outputs_that_queued_become_stops_and_then_the_stream_goes_on(frozen):
    got = guarded([*paced(0, 10), *rush(2.2, 100), *paced(2.22, 10)], frozen)
    late = [output for output in got if output.reason == "late"]
    assert [output.seq for output in late[:98]] == list(range(10, 108))
    assert not any(o.valid or o.click or o.velocity.any() or o.position != 9 for o in late)
    assert all(output.valid for output in got[-5:])


def test_a_pause_with_nothing_queued_costs_a_few_outputs():
    got = guarded([*paced(0, 10), *paced(5, 20)], frozen=(0.18, 5))
    assert all(output.valid for output in got[-14:])


def test_a_source_that_stalled_and_comes_back_fast_is_no_backlog():
    got = guarded([*paced(0, 10), 0.3, *rush(2, 100)], reasons={10: "stalled"})
    assert [output.seq for output in got if not output.valid] == [10]


@pytest.mark.parametrize("size", [1, 6, 10, 25, 50])
def test_chunks_set_off_no_stop_but_a_silence_after_them_does(size):
    arrivals = chunked(size, 8)
    assert all(output.valid for output in guarded(arrivals))
    got = guarded([*arrivals, arrivals[-1] + size * BIN_S + 0.35])
    assert got[-2].reason == "ended"


def silences(arrivals):
    chunks = Chunks()
    return [(chunks.add(BIN_S, now), chunks.silence_s)[1] for now in arrivals]


def test_only_a_chunk_excuses_a_silence():
    assert silences(chunked(10, 5))[9::10] == pytest.approx([0.18] * 5, abs=0.005)
    assert max(silences([*paced(0, 10), *rush(2.2, 100), *paced(2.22, 10)])) < BIN_S
    assert silences([*rush(0, 100), *paced(0.03, 10)])[-1] < BIN_S
    assert max(silences((np.arange(5000) * BIN_S * 0.97).tolist())) < BIN_S


def test_a_second_pause_adds_to_a_backlog():
    backlog = Backlog(0.0)
    assert all(backlog.holds(1, BIN_S, now) for now in [*rush(2, 10), *rush(3, 135)])
