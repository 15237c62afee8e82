"""The real engine, through its sockets: bad streams, rivals and floods."""

import random
import threading
from contextlib import ExitStack, closing

import numpy as np
import pytest
import zmq

from decoder_client import Publisher, wire
from decoder_server.stream.engine import Engine
from decoder_server.stream.sockets import has_input
from decoder_server.stream.switchboard import Switchboard
from tests.support import SLOW_BIN_S, outputs, toy_decoder, wait_for

COUNTS = [1, 0, 2, 1]
NO_BINS = dict.fromkeys(("received", "decoded", "missing", "rejected", "late", "bounded"), 0)


@pytest.fixture
def live(server):
    """A server whose bins are so wide that it never stalls during a test."""
    server.add_decoder(toy_decoder(bin_s=SLOW_BIN_S))
    return server


@pytest.fixture
def raw():
    """Makes plain ZeroMQ sockets, as a rig without the client would use."""
    with zmq.Context() as context, ExitStack() as stack:
        context.linger = 0
        yield lambda kind: stack.enter_context(context.socket(kind))


def connected(raw, address):
    socket = raw(zmq.XPUB)
    socket.rcvtimeo, socket.sndhwm = 30_000, 0
    socket.connect(address)
    socket.recv()
    return socket


def test_gaps_repeats_and_bad_messages_are_counted(live):
    publisher, subscriber = live.publisher(bin_s=SLOW_BIN_S), live.subscriber()
    for seq in (0, 1, 1, 4):
        publisher.counts(COUNTS, seq=seq, t=seq / 2)
    publisher.counts([1.0, np.nan, 0, 0], seq=5)
    publisher.task(target=[1, 2, 3])
    publisher.counts([1, 2, 3], seq=5)
    publisher.counts(COUNTS, seq=0)
    got = outputs(subscriber, 4)
    assert [(o.seq, o.t) for o in got] == [(0, 0), (1, 0.5), (4, 2), (0, None)]
    np.testing.assert_allclose(got[2].velocity, got[0].velocity * 1.75)
    np.testing.assert_allclose(got[3].velocity, got[0].velocity)
    status = live.control.status()
    assert status["bins"] == NO_BINS | {"received": 7, "decoded": 4, "missing": 2, "rejected": 4}
    assert "3 channels, but the decoder has 4" in status["last_error"]


def test_a_stall_sends_one_zero_and_decoding_resumes(server):
    server.add_decoder(toy_decoder())
    publisher, subscriber = server.publisher(), server.subscriber()
    publisher.counts(COUNTS)
    moving, stop = subscriber.read(30), subscriber.read(30)
    assert (stop.valid, stop.reason, stop.velocity.tolist()) == (False, "stalled", [0, 0])
    assert stop.position.tolist() == moving.position.tolist()
    assert server.control.status()["state"] == "stalled"
    publisher.counts(COUNTS)
    resumed = subscriber.read(30)
    assert (resumed.seq, resumed.valid) == (1, True)


def test_nothing_on_the_socket_stops_the_engine(live, raw):
    socket, subscriber, rng = connected(raw, live.listen), live.subscriber(), random.Random(1)
    good = wire.pack_counts(1, COUNTS, SLOW_BIN_S)
    messages = [[b"counts"], [b""], [b"counts", good, b"more"], [b"counts", bytes(2**20 + 1)]]
    messages += [[b"countsx", good], [b"task", b"\x91" * 5000], [b"sync", b"\x80"]]
    messages += [[rng.choice([b"counts", b"task"]), rng.randbytes(30)] for _ in range(3000)]
    leaps = [0, 2**63 - 1] * 3
    messages += [[b"counts", wire.pack_counts(seq, COUNTS, SLOW_BIN_S)] for seq in leaps]
    for message in [*messages, [b"counts", good]]:
        socket.send_multipart(message)
    assert [output.seq for output in outputs(subscriber, 7)] == [*leaps, 1]
    status = live.control.status()
    assert (status["restarts"], status["bins"]["decoded"]) == (0, 7)
    assert status["bins"]["rejected"] > 2900


def test_two_sources_are_reported_and_never_blended(live):
    first, second = (live.publisher(bin_s=SLOW_BIN_S, source=name) for name in ("one", "two"))
    subscriber = live.subscriber()
    first.counts(COUNTS, t=1)
    subscriber.answer(0)

    def rivalry():
        second.counts([9, 9, 9, 9], seq=first.seq, t=2)
        first.counts(COUNTS, t=1)
        return live.control.status()["bins"]["rejected"] >= 5

    wait_for(rivalry)
    assert {output.t for output in outputs(subscriber, first.seq - 1)} == {1}
    assert any(
        "Two sources" in text and "'one'" in text for text in live.control.status()["warnings"]
    )
    first.close()
    second.counts([9, 9, 9, 9], seq=1000, t=2)
    assert subscriber.answer(1000).t == 2


def test_a_source_that_restarts_loses_nothing(server):
    server.add_decoder(toy_decoder())
    subscriber = server.subscriber()
    for _ in range(3):
        with Publisher(server.listen) as publisher:
            publisher.counts(COUNTS)
    first, *others = outputs(subscriber, 3)
    assert all(np.array_equal(first.velocity, other.velocity) for other in others)


@pytest.mark.long
def test_a_source_that_hangs_up_is_not_mistaken_for_the_next(live):
    subscriber = live.subscriber()
    for _ in range(2):
        with zmq.Context() as context, connected(context.socket, live.listen) as socket:
            socket.send_multipart([b"counts", wire.pack_counts(0, COUNTS, SLOW_BIN_S)])
            assert subscriber.read(30).seq == 0
        wait_for(lambda: not live.control.status()["streaming"])


@pytest.mark.long
def test_a_flood_and_a_reader_that_never_reads_cost_others_nothing(server, raw):
    server.add_decoder(toy_decoder())
    deaf = raw(zmq.SUB)
    deaf.rcvhwm, deaf.rcvbuf = 1, 1024
    deaf.subscribe(b"")
    deaf.connect(server.publish)
    assert deaf.poll(30_000)
    publisher, subscriber, bins = server.publisher(lossless=True), server.subscriber(), 20_000
    for _ in range(bins):
        publisher.counts(COUNTS)
    assert server.control.settings(gain=1)["gain"] == 1
    assert [output.seq for output in outputs(subscriber, bins)] == list(range(bins))


@pytest.mark.long
def test_a_wrong_rate_is_warned_of(live):
    publisher = live.publisher(bin_s=SLOW_BIN_S)
    for _ in range(20):
        publisher.counts(COUNTS)
    publisher.flush()
    assert any("far from its bin_s" in text for text in live.control.status()["warnings"])


@pytest.mark.long
def test_a_thousand_swaps_lose_no_bin_and_never_move_the_position(server):
    decoders = [toy_decoder(seed=seed) for seed in range(2)]
    for decoder in decoders:
        server.add_decoder(decoder)
    publisher, subscriber = server.publisher(), server.subscriber()
    swaps = threading.Thread(
        target=lambda: [server.control.activate(decoders[i % 2].id) for i in range(1000)]
    )
    swaps.start()
    got = []
    while swaps.is_alive():
        got.append(subscriber.answer(publisher.counts(COUNTS), 30))
        swaps.join(0.02)
    velocity, position = (np.array([getattr(o, k) for o in got]) for k in ("velocity", "position"))
    np.testing.assert_allclose(position, np.cumsum(velocity * 0.02, axis=0), atol=1e-9)
    assert {output.decoder for output in got} == {decoder.id for decoder in decoders}
    status = server.control.status()
    assert status["bins"] == NO_BINS | {"received": len(got), "decoded": len(got)}


def test_a_bound_source_ipc_spin_and_a_refused_cpu(start_server, raw, tmp_path_factory):
    source = raw(zmq.XPUB)
    source.rcvtimeo = 30_000
    port = source.bind_to_random_port("tcp://127.0.0.1")
    publish = f"ipc://{tmp_path_factory.mktemp('ipc')}/out"
    server = start_server(
        "--source", f"tcp://127.0.0.1:{port}", "--publish", publish, "--spin", "--cpu", 4000
    )
    server.add_decoder(toy_decoder())
    subscriber = server.subscriber()
    source.recv()
    source.send_multipart([b"counts", wire.pack({"seq": 5, "counts": COUNTS})])
    assert subscriber.read(30).seq == 5 and server.publish == publish
    assert "not pinned" in server.control.status()["warnings"][0]


def test_a_transport_that_gives_no_connection_number():
    """As ipc:// on macOS, and inproc:// everywhere."""
    with closing(Switchboard()) as board:
        engine = Engine("inproc://nobody", board)
        engine._open({"listen": "inproc://counts", "publish": "inproc://outputs"})
        engine.session.pipeline.set_decoder(toy_decoder())
        with closing(engine._link), closing(engine._sockets):
            with Publisher("inproc://counts", timeout_s=0) as source:
                wait_for(lambda: (has_input(engine._sockets.inlet), source.connected)[1])
                source.counts(COUNTS)
                assert wait_for(lambda: engine._receive(engine._sockets.inlet, 0))
                source._socket.close()
            assert engine.session.bins["decoded"] == 1
