import subprocess
import sys

import numpy as np
import pytest
import zmq
from zmq.auth import create_certificates

from decoder_client import wire
from decoder_server.rigs.bridges import datagrams
from tests.rigs.bridges.rigs import (
    Running,
    counts_datagram,
    decoded,
    free_ports,
    printed_velocity,
    read_datagram,
    snippets,
    udp_bridge,
    udp_socket,
    velocity_of,
)
from tests.support import SLOW_BIN_S

GOOD = counts_datagram(41, [0, 2, 1])


def test_the_documented_bytes_are_a_bin():
    (text,) = snippets("protos/udp.md", "hex")
    bin = datagrams.unpack_counts(bytes.fromhex(text))
    assert (bin.seq, bin.counts.tolist(), bin.bin_s) == (41, [0, 2, 1], 0.02)


@pytest.mark.parametrize(
    ("datagram", "why"),
    [
        (b"", "0 bytes"),
        (GOOD[:-1], "need 27"),
        (GOOD + b"\0", "need 27"),
        (b"DSV1" + GOOD[4:], "begins with"),
        (GOOD[:20] + b"\0\0\0\1" + GOOD[24:], "little-endian"),
        (counts_datagram(0, []), "no channels"),
        (counts_datagram(0, [1], bin_s=20), "bin_s is 20"),
        (counts_datagram(0, [1], bin_s=np.nan), "bin_s is nan"),
    ],
)
def test_a_bad_datagram_is_explained(datagram, why):
    with pytest.raises(wire.WireError, match=why):
        datagrams.unpack_counts(datagram)


def test_counts_go_in_and_outputs_and_stops_come_out(decoding):
    rows = np.random.default_rng(0).integers(200, size=(30, 4))
    with udp_socket() as rig, udp_socket() as display:
        send = f"localhost:{display.getsockname()[1]}"
        with udp_bridge(decoding.listen, decoding.publish, "--send", send) as bridge:
            rig.sendto(GOOD[:10], bridge.address)
            for seq, row in enumerate(rows):
                rig.sendto(counts_datagram(seq, row, ("u1", "u2", "f4")[seq % 3]), bridge.address)
                output = read_datagram(rig, valid=True)
                assert (output.seq, output.velocity) == (seq, pytest.approx(velocity_of(row)))
                assert read_datagram(display, valid=True) == output
            for reader in (rig, display, rig, display):  # the stall's stop, and then its repeat
                assert read_datagram(reader, valid=False) == (29, 0, [0, 0], output.position)

            code = snippets("docs/udp.md", "python")[0].replace("5570", str(bridge.address[1]))
            printed = subprocess.check_output([sys.executable, "-c", code], text=True, timeout=60)
            assert printed_velocity(printed) == pytest.approx(velocity_of([0, 2, 1, 3]))
            while (output := read_datagram(display, valid=True)).seq != 9:
                assert output.velocity == pytest.approx(printed_velocity(printed))
            counters = bridge.counters()
            assert (counters["bins"], counters["malformed"]) == (40, 1)
            assert "the header alone takes 24" in bridge.text


def test_it_outlives_a_server_that_comes_late_and_dies_without_a_word():
    listen, publish = (f"tcp://127.0.0.1:{port}" for port in free_ports(2))
    options = ["--bind", "127.0.0.1:0", "--to", listen, "--from", publish, "--json"]

    with Running("bridge", "udp", *options) as bridge, udp_socket() as rig, udp_socket() as rival:
        address = "127.0.0.1", int(bridge.says(r"udp://127.0.0.1:(\d+)"))

        def send(sender, seq):
            sender.sendto(counts_datagram(seq, [seq], bin_s=SLOW_BIN_S), address)

        send(rig, 9)
        bridge.says("Receiving 1 channels")
        bridge.says(f"Waiting for a server at {listen}")
        for life, seq in enumerate((10, 12), 1):
            with (
                zmq.Context() as context,
                context.socket(zmq.SUB) as inlet,
                context.socket(zmq.XPUB) as outlet,
            ):
                inlet.rcvtimeo = outlet.rcvtimeo = 30_000
                inlet.subscribe(b"")
                inlet.bind(listen), outlet.bind(publish), outlet.recv()
                # A bound socket greets a newcomer only while it is being used.
                while bridge.text.count("Sending bins") < life:
                    inlet.poll(10)
                send(rig, seq), send(rig, seq - 1), send(rival, 200), send(rig, seq + 1)
                got = [wire.unpack_counts(inlet.recv_multipart()[1]).seq for _ in range(2)]
                assert got == [seq, seq + 1]
                outlet.send_multipart([wire.DECODED, wire.pack(decoded(seq, run=str(life)))])
                assert read_datagram(rig, valid=True).velocity == [1.0]
            assert read_datagram(rig, valid=False) == (seq, 0, [0.0], [2.0])
            bridge.says(f"Waiting for a server at {listen}", life + 1)
        counts = {"bins": 4, "outputs": 2, "out_of_order": 2, "second_sender": 2}
        assert bridge.counters() == counts | {"bins_without_server": 1}


def test_keys_reach_the_server_and_ending_the_bridge_stops_the_rig(tmp_path, start_server):
    for name in ("server", "client"):
        create_certificates(tmp_path, name)
    server = start_server("--keys", tmp_path)
    server.control.settings(assist=1)
    server.control.recenter([1, 2])
    with (
        udp_bridge(server.listen, server.publish, "--keys", tmp_path) as bridge,
        udp_socket() as rig,
    ):
        rig.sendto(counts_datagram(7, [1], bin_s=SLOW_BIN_S), bridge.address)
        assert read_datagram(rig, valid=True).seq == 7
        bridge.stop()
        assert read_datagram(rig, valid=False) == (7, 0, [0, 0], [1, 2])
