"""Awkward sources, through a real engine: held up, chunked, proxied, misframed and named."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np
import onnx
import psutil
import pytest
import zmq

from decoder_client import Publisher, Subscriber, wire
from decoder_server.blocks import read_block
from decoder_server.cli.watch import advise
from decoder_server.decoding.runtime.guard import Guard
from decoder_server.stream.offline import decode_block
from decoder_server.stream.verify import verify
from tests.chaos.bad_day import frozen
from tests.decoding.test_adopt import linear
from tests.support import SLOW_BIN_S, Server, outputs, toy_decoder, wait_for

COUNTS = [1, 0, 2, 1]
BIN_S = 0.02


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    server = Server(tmp_path_factory.mktemp("sources") / "data")
    yield server
    server.stop()


@pytest.fixture
def server(shared):
    shared.add_decoder(toy_decoder())
    yield shared
    wait_for(lambda: not shared.control.status()["streaming"])


@pytest.fixture
def reader(server):
    with Subscriber(server.publish) as subscriber:
        yield subscriber


@contextmanager
def plain(address):
    """Sends frames as a rig without the client would."""
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger = 0
        socket.connect(address)
        assert socket.poll(30_000)
        yield lambda *frames: socket.send_multipart(frames)


def paced(bins, first=0, chunk=1):
    """Each seq in its own time."""
    start = time.monotonic()
    for row in range(bins):
        time.sleep(max(start + row // chunk * chunk * BIN_S - time.monotonic(), 0))
        yield first + row


def answers(reader, last_seq):
    got = [reader.read(30)]
    if got[0].reason == "stalled":  # of the source before
        got = [reader.read(30)]
    while got[-1].seq != last_seq:
        got.append(reader.read(30))
    return got


@contextmanager
def recording(server):
    block = server.control.start_block()["id"]
    try:
        yield server.data_dir / "blocks" / f"{block}.journal"
    finally:
        server.control.stop_block(block)


def warned(server, words):
    return any(words in warning for warning in server.control.status()["warnings"])


def test_a_plain_sources_backlog_is_recorded_and_counted_but_moves_nothing(server, reader):
    before = server.control.status()
    engine = psutil.Process(before["engine_pid"])
    with recording(server) as journal, plain(server.listen) as send, ExitStack() as freeze:
        for seq in paced(110):
            if seq == 30:
                freeze.enter_context(frozen(engine))
            elif seq == 80:
                freeze.close()
            elif seq == 50:
                send(b"task", wire.pack({"trial": 7}))
            send(b"counts", wire.pack_counts(seq, COUNTS))
        got = {o.seq: o for o in answers(reader, 109) if o.reason != "stalled"}
    assert list(got) == list(range(110)) and any(got[seq].valid for seq in range(80, 110))
    for seq in range(30, 70):
        assert (got[seq].valid, got[seq].reason, got[seq].velocity.any()) == (False, "late", False)
        assert got[seq].position.tolist() == got[29].position.tolist()
    late = server.control.status()["bins"]["late"] - before["bins"]["late"]
    assert late == sum(output.reason == "late" for output in got.values())
    assert warned(server, "too late") and verify(journal).same and verify(journal).outputs == 110
    assert np.flatnonzero(read_block(journal).trial == 7)[0] == 50


def test_a_source_that_began_while_the_engine_was_frozen_moves_nothing(server, reader):
    engine = psutil.Process(server.control.status()["engine_pid"])
    with Publisher(server.listen) as publisher, ExitStack() as freeze:
        freeze.enter_context(frozen(engine))
        for seq in paced(70):
            if seq == 40:
                freeze.close()
            publisher.counts(COUNTS)
        got = [output for output in answers(reader, 69) if output.reason != "stalled"]
    assert {output.reason for output in got[:30]} == {"late"}
    assert any(output.valid for output in got[40:])


@pytest.mark.parametrize("habit", ["lossless", "replay", "in step"])
def test_a_source_that_is_fast_on_purpose_is_never_late(server, reader, habit):
    got = []
    with Publisher(server.listen, source=habit, lossless=habit == "lossless") as source:
        for seq in paced(40):
            if seq < 20:
                source.counts(COUNTS)
        for _ in range(40):
            seq = source.counts(COUNTS)
            got += answers(reader, seq) if habit == "in step" else []
        got += [] if got else answers(reader, seq)
    assert sum(output.valid for output in got if output.seq >= 20) == 40


def test_a_source_may_say_that_a_bin_is_late(server, reader):
    with Publisher(server.listen) as source:
        assert reader.answer(source.counts(COUNTS, late=True)).reason == "late"
        assert reader.answer(source.counts(COUNTS)).valid


@pytest.mark.parametrize(("chunk_s", "first_calm"), [(0.4, 0), (None, 20)])
def test_chunks_are_neither_late_nor_a_stall(server, reader, chunk_s, first_calm):
    with Publisher(server.listen) as source:
        for _ in paced(60, chunk=20):
            source.counts(COUNTS, chunk_s=chunk_s)
        assert all(output.valid for output in answers(reader, 59) if output.seq >= first_calm)
        assert reader.read(30).reason == "stalled"


@contextmanager
def proxy(address):
    context = zmq.Context()
    front, back = context.socket(zmq.XSUB), context.socket(zmq.XPUB)
    front.linger = back.linger = 0
    front.bind("tcp://127.0.0.1:*")
    back.connect(address)
    own_address = front.last_endpoint.decode()

    def forward():
        with front, back, pytest.raises(zmq.ContextTerminated):
            zmq.proxy(front, back)

    (thread := threading.Thread(target=forward)).start()
    try:
        yield own_address
    finally:
        context.term()
        thread.join()


def test_of_two_publishers_behind_a_proxy_only_one_drives(server, reader):
    server.add_decoder(toy_decoder(bin_s=SLOW_BIN_S))
    with proxy(server.listen) as address, Publisher(address, bin_s=SLOW_BIN_S) as first:
        with Publisher(address, bin_s=SLOW_BIN_S) as second:
            reader.answer(first.counts(COUNTS, t=1))
            for _ in range(20):
                second.counts(COUNTS, seq=first.seq, t=2)
                first.counts(COUNTS, t=1)
            assert {output.t for output in outputs(reader, 20)} == {1}
            assert not second.flush(0.05) or second.rejected == 20
            wait_for(lambda: first.counts(COUNTS, t=1) and (second.flush(0.05) or second.rejected))
        assert first.flush() and not first.rejected and warned(server, "Two sources")
        assert server.control.status()["streaming"]  # the second could not let go for the first


def test_of_two_plain_sources_on_one_connection_the_first_keeps_driving(server, reader):
    server.add_decoder(toy_decoder(bin_s=SLOW_BIN_S))
    with plain(server.listen) as send:
        for seq in range(20):
            send(b"counts", wire.pack_counts(500 + seq, COUNTS, SLOW_BIN_S))
            send(b"counts", wire.pack_counts(seq, COUNTS, SLOW_BIN_S))
        assert [output.seq for output in outputs(reader, 21)] == [500, 0, *range(501, 520)]


@pytest.mark.parametrize("prefix", [b"", b"counts"])
def test_one_frame_messages_are_explained(server, prefix):
    with plain(server.listen) as send:
        send(frame := prefix + wire.pack_counts(0, COUNTS))
        said = f"one frame ({len(frame)} bytes"
        wait_for(lambda: said in (server.control.status()["last_error"] or ""))
    assert warned(server, "ZMQ_CONFLATE") and warned(server, "multipart=True")


def test_an_unknown_topic_is_mentioned_while_no_bins_come(server):
    with plain(server.listen) as send:
        send(b"spikes", wire.pack_counts(0, COUNTS))
        wait_for(lambda: warned(server, "not 'counts' or 'task'"))


@pytest.mark.parametrize("sqrt", [False, True])
def test_channels_are_matched_by_name(server, reader, sqrt):
    decoder = replace(toy_decoder(bin_s=SLOW_BIN_S), channels=[*"abcd"], sqrt=sqrt)
    decoder = replace(decoder, mean=np.full(4, 2.0))
    server.add_decoder(decoder)
    with Publisher(server.listen, bin_s=SLOW_BIN_S, source="named") as source:
        source.counts([4, 9, 1, 9, 16], channels=[*"dxayc"])
        expected = decoder.model.B @ ([1, 2, 4, 2] if sqrt else [1, 2, 16, 4])
        np.testing.assert_allclose(reader.answer(0).velocity, expected)
        status = server.control.status()
        assert (status["channels_missing"], status["channels_new"]) == (["b"], ["x", "y"])
        assert warned(server, "b is missing")
        with recording(server) as journal:
            source.counts([1, 2, 3, 4, 5])
            source.flush()
            server.add_decoder(decoder.child(channels=[*"xydq"]))
            source.counts([5, 4, 3, 2, 1])
            source.counts([5, 4, 3, 2, 1], channels=[*"xdayc"])  # it would muddle the block
            assert source.flush() and "another order" in source.last_rejection
    block = read_block(journal)
    assert verify(journal).same and block.channel_names == [*"dxayc"] and len(block) == 2
    offline = decode_block(block, decoder).decoded_velocity[0]
    np.testing.assert_allclose(offline + expected / 2, block.decoded_velocity[0])
    # Another source does not inherit the names.
    with Publisher(server.listen, bin_s=SLOW_BIN_S) as unnamed:
        unnamed.counts([1, 2, 3, 4, 5])
        assert unnamed.flush() and "5 channels, but the decoder has 4" in unnamed.last_rejection


def test_drift_reaches_the_wire_for_the_decoder_that_it_was_measured_on(server, reader):
    guard = Guard(np.ones(4), np.full(4, 6.0), np.array(1.0))
    server.add_decoder(replace(toy_decoder(bin_s=SLOW_BIN_S), guard=guard).child())

    def status():
        reader.latest(0.01)
        return reader.status

    with Publisher(server.listen, bin_s=SLOW_BIN_S) as source:
        for _ in range(3):
            source.counts([3, 3, 3, 3])
        assert wait_for(lambda: status()["drift"]) == pytest.approx({"level": 2, "alarm": 0.2})
        assert "Realign" in advise(status(), rejecting=False, still=False)
        other = server.add_decoder(toy_decoder(bin_s=SLOW_BIN_S, seed=1))["id"]
        wait_for(lambda: status()["decoder"] == other)
        assert reader.status["drift"] is None


@pytest.mark.long
def test_bins_are_answered_while_an_onnx_model_loads(server, reader, tmp_path):
    old = server.add_decoder(toy_decoder(12, bin_s=SLOW_BIN_S))["id"]
    onnx.save(linear(), path := tmp_path / "model.onnx")
    own = server.control.upload_decoder(path, bin_ms=SLOW_BIN_S * 1000)["id"]
    engine = psutil.Process(server.control.status()["engine_pid"])

    def loader():
        return [child for child in engine.children() if "onnx_session" in str(child.cmdline())]

    with Publisher(server.listen, bin_s=SLOW_BIN_S) as source, ThreadPoolExecutor() as pool:
        activated = pool.submit(server.control.activate, own)
        with frozen(wait_for(loader)[0]):
            got = [reader.answer(source.counts(np.ones(12))) for _ in range(20)]
        assert all(output.valid and output.decoder == old for output in got)
        activated.result()
        assert reader.answer(source.counts(np.ones(12))).decoder == own
    assert not any("onnxruntime" in library.path for library in engine.memory_maps())
