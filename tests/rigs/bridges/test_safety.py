"""Clicks, stops and backlogs, between a real bridge and sockets that stand for the server."""

import os
import signal
import struct
import time

import numpy as np
import pytest

from decoder_client import wire
from tests.rigs.bridges.rigs import (
    Running,
    bare_server,
    counts_datagram,
    decoded,
    udp_socket,
)
from tests.support import need

CLICKS = [
    decoded(0, click=True, moving=0.25),
    decoded(1),
    decoded(2, valid=False, reason="late", velocity=[0.0], click=False),
]


def freeze(bridge, seconds, meanwhile):
    need(hasattr(signal, "SIGSTOP"), "SIGSTOP")
    bridge.process.send_signal(signal.SIGSTOP)
    try:
        os.waitpid(bridge.process.pid, os.WUNTRACED)
        meanwhile()
        time.sleep(seconds)  # the fault itself
    finally:
        bridge.process.send_signal(signal.SIGCONT)


def test_udp_passes_clicks_and_nothing_that_queued_while_it_was_frozen_moves():
    with bare_server() as server, udp_socket() as rig:
        options = ["--bind", "127.0.0.1:0", "--to", server.listen, "--from", server.publish]
        with Running("bridge", "udp", *options, "--click") as bridge:
            address = "127.0.0.1", int(bridge.says(r"udp://127.0.0.1:(\d+)"))
            server.greet(bridge, "Sending bins", "Reading outputs")

            def read():
                _, seq, valid, _, *values = struct.unpack("<4sIII32d4sId", rig.recv(1000))
                assert values[32] == b"DSK1"
                return seq, valid, values[0], *values[33:]

            rig.sendto(counts_datagram(0, [1]), address)
            server.bin()
            server.send(*CLICKS)
            expected = [(0, 1, 1, 1, 0.25), (1, 1, 1, 0, np.nan), (2, 0, 0, 0, np.nan)]
            np.testing.assert_equal([read() for _ in CLICKS], expected)

            def stream():
                for seq in range(3, 33):
                    rig.sendto(counts_datagram(seq, [1]), address)
                    server.send(decoded(seq, click=True))

            server.tell(bin_s=0.02)
            server.send(decoded(3, valid=False, reason="stalled", velocity=[0.0]))
            while read()[0] != 3:  # by then it has the status too
                pass
            freeze(bridge, 0.8, stream)
            bins = [server.bin() for _ in range(30)]
            assert all(bin.late and not bin.chunk_s for bin in bins)
            while (output := read())[0] < 32:
                assert output[1:4] == (0, 0, 0)


def test_lsl_out_has_the_layout_that_is_asked_for(pylsl):
    layouts = {
        "--click": (0, [[1, 2, 1, 0, 1, 0.25], [1, 2, 1, 1, 0, np.nan], [0, 2, 0, 2, 0, np.nan]]),
        "--velocity-only --rate-hz 50": (50, [[1], [1], [0]]),
    }
    for flags, (rate_hz, samples) in layouts.items():
        options = ["--trust-network", "--name", name := f"out{rate_hz}", *flags.split()]
        with (
            bare_server() as server,
            Running("bridge", "lsl-out", "--from", server.publish, *options) as bridge,
        ):
            server.greet(bridge, "Serving the LSL stream")
            inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=30)[0])
            assert inlet.info(30).nominal_srate() == rate_hz
            inlet.open_stream(30)
            server.send(*CLICKS)
            np.testing.assert_equal([inlet.pull_sample(30)[0] for _ in CLICKS], samples)
            if rate_hz:
                bridge.says("Give --click")
            del inlet


def test_lsl_in_announces_chunks_and_new_names_and_marks_its_own_backlog(pylsl):
    with (
        bare_server() as server,
        Running("bridge", "lsl-in", "--name", "chunks", "--to", server.listen) as bridge,
    ):
        server.greet(bridge, "Sending bins")
        for life, names in enumerate((["a", "b"], ["b", "a"], None), 1):
            info = pylsl.StreamInfo("chunks", "Spikes", 2, 50, "int16", "rig")
            if names:
                info.set_channel_labels(names)
            outlet = pylsl.StreamOutlet(info)
            bridge.says("Reading 2 channels", life)
            outlet.push_chunk([[1, 2]] * 25)
            bins = [server.bin() for _ in range(25)]
            assert bins[0].channels == (names or ["ch0", "ch1"])
            assert 0.1 < bins[-1].chunk_s < 0.5
            if names:
                del outlet
                bridge.says("Lost the LSL stream", life)
        freeze(bridge, 0.8, lambda: outlet.push_chunk([[1, 2]] * 30))
        assert all(server.bin().late for _ in range(30))


@pytest.mark.parametrize("channels", [["--channels", 3], ["--learn-s", 0.015]])
def test_the_spike_events_of_neural_data_simulator_are_binned(pylsl, channels):
    info = pylsl.StreamInfo("NDS-SpikeEvents", "SpikeEvents", 50, 0, "int16", "Simulated")
    info.set_channel_labels(["channels", "units", *map(str, range(48))])
    outlet = pylsl.StreamOutlet(info, max_buffered=1)
    options = ["--name", "NDS-SpikeEvents", "--bin-ms", 20, *channels]
    with (
        bare_server() as server,
        Running("bridge", "lsl-in", *options, "--to", server.listen) as bridge,
    ):
        server.greet(bridge, "Sending bins", "one spike a sample")
        spikes = [(2, 1), (0, 18), (0, 19), (1, 21), (1, 22), (-1, 23), (2, 39), (0, 61), (1, 81)]
        for channel, ms in spikes:
            outlet.push_sample([channel, 0, *range(-24, 24)], 1000 + ms / 1000)
        bins = [server.bin() for _ in range(3)]
        assert [bin.counts.tolist() for bin in bins] == [[0, 2, 1], [0, 0, 0], [1, 0, 0]]
        assert [bin.t for bin in bins] == pytest.approx([1000.04, 1000.06, 1000.08], abs=1e-6)
        bridge.says("Skipped a spike of channel -1")
    del outlet


def test_a_server_that_restarts_is_told_the_task_and_the_bridges_end_clears_it():
    nan = float("nan")
    task = struct.pack("<4siIiiId32x4d", b"DST1", 7, 4, -1, 1, 1, 0, 80, 3, nan, nan)
    with udp_socket() as rig, bare_server() as server:
        options = ["--bind", "127.0.0.1:0", "--to", server.listen, "--from", server.publish]
        with Running("bridge", "udp", *options) as bridge:
            address = "127.0.0.1", int(bridge.says(r"udp://127.0.0.1:(\d+)"))
            server.greet(bridge, "Sending bins")
            rig.sendto(task, address)
            assert server.take(wire.TASK)["position"] == [3]
            waiting = f"Waiting for a server at {server.listen}"
            before = bridge.text.count(waiting)
            server.inlet.unsubscribe(b"counts")
            bridge.says(waiting, before + 1)
            server.inlet.subscribe(b"counts")
            again = server.take(wire.TASK)
            assert (again["target"], again["click"], again.get("position")) == ([80], True, None)
            bridge.stop()
            assert server.take(wire.TASK)["target"] is None
