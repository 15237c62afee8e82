"""What stands on the far side of a bridge, for the tests and the benchmark."""

import json
import os
import re
import shlex
import socket
import struct
import subprocess
import tempfile
from collections import namedtuple
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import zmq

from decoder_client import wire
from decoder_server.blocks import read_block
from tests.support import COMMAND, ROOT, SLOW_BIN_S, Server, toy_block, toy_decoder, wait_for

DECODER = toy_decoder(keep=0)  # with no memory, each output tells which counts came
Output = namedtuple("Output", "seq valid velocity position")
_REACHES = toy_block(trials=16)
TASK_BLOCK = replace(_REACHES, click=(_REACHES.phase == "hold").astype(float))


def assert_calibrates(server, recording, folder):
    """The open block is TASK_BLOCK, but for its velocity, and gives a decoder of that."""
    server.control.stop_block(recording)
    server.control.download_block(recording, folder / "block.npz")
    block = read_block(folder / "block.npz")
    for key in ("counts", "trial", "phase", "click"):
        np.testing.assert_array_equal(getattr(block, key), getattr(TASK_BLOCK, key), key)
    for key in ("target", "position"):
        np.testing.assert_allclose(getattr(block, key), getattr(TASK_BLOCK, key), atol=1e-4)
    server.control.activate(server.control.fit([recording])["id"])
    wait_for(lambda: not server.control.status()["streaming"])
    publisher, reader = server.publisher(lossless=True), server.subscriber()
    velocity = np.array([reader.answer(publisher.counts(row)).velocity for row in block.counts])
    assert np.corrcoef(velocity.ravel(), TASK_BLOCK.velocity.ravel())[0, 1] > 0.6


def decoded(seq, **changes):
    vectors = {"velocity": [1.0], "raw_velocity": [1.0], "position": [2.0]}
    rest = {"t": None, "decoder": "d", "run": "r", "assist": 0.0}
    return {"seq": seq, "valid": True, **vectors, **rest, **changes}


class BareServer:
    """A server's two sockets, to see just what a client sends and to send it anything."""

    def __init__(self, inlet, outlet):
        self.inlet, self._outlet = inlet, outlet
        for end in (inlet, outlet):
            end.linger, end.rcvtimeo = 0, 30_000
            end.bind("tcp://127.0.0.1:*")
        self.listen, self.publish = inlet.last_endpoint.decode(), outlet.last_endpoint.decode()
        inlet.subscribe(wire.COUNTS), inlet.subscribe(wire.TASK)

    def greet(self, program, *until):
        """A bound socket greets a newcomer only while it is being used."""

        def greeted():
            self.inlet.poll(10), self.tell()
            assert program.process.poll() is None, program.text
            return all(text in program.text for text in until)

        wait_for(greeted)

    def tell(self, bin_s=SLOW_BIN_S):
        self._outlet.send_multipart([wire.STATUS, wire.pack({"dims": 1, "bin_s": bin_s})])

    def send(self, *outputs):
        for output in outputs:
            self._outlet.send_multipart([wire.DECODED, wire.pack(output)])

    def take(self, topic):
        came, payload = self.inlet.recv_multipart()
        assert came == topic
        return wire.unpack(payload)

    def bin(self):
        return wire.read_counts(self.take(wire.COUNTS))


@contextmanager
def bare_server():
    with (
        zmq.Context() as context,
        context.socket(zmq.SUB) as inlet,
        context.socket(zmq.PUB) as outlet,
    ):
        yield BareServer(inlet, outlet)


def velocity_of(counts):
    return DECODER.model.start().step(np.asarray(counts, float))


def printed_velocity(text):
    """The numbers of the last line that a doc's snippet printed about the velocity."""
    return [float(x) for x in re.findall(r"velocity (.*)", text)[-1].split()]


@contextmanager
def decoding_server(folder, *args, decoder=DECODER):
    server = Server(folder / "data", *args)
    try:
        server.add_decoder(decoder)
        yield server
    finally:
        server.stop()


def snippets(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S)


def documented(page, line=0):
    """The arguments of a `decoder-server` command in a page's first shell block."""
    program, *args = shlex.split(snippets(page, "sh")[0].splitlines()[line])
    assert program == "decoder-server"
    return args


def free_ports(count, kinds=(socket.SOCK_STREAM, socket.SOCK_DGRAM)):
    """Consecutive ports. They lie below those that the system hands out, so they stay free."""
    for first in range(20_000 + os.getpid() % 100 * 100, 32_000, count):
        ports = range(first, first + count)
        if _given.isdisjoint(ports):
            with ExitStack() as stack:
                try:
                    for port, kind in ((port, kind) for port in ports for kind in kinds):
                        stack.enter_context(socket.socket(type=kind)).bind(("127.0.0.1", port))
                except OSError:
                    continue
            _given.update(ports)
            return ports
    raise OSError("no free ports")


_given = set()


class Running:
    """A `decoder-server` command that runs until it is stopped."""

    def __init__(self, *args, program=COMMAND, **options):
        self._folder = tempfile.TemporaryDirectory()
        self._out, self._err = (Path(self._folder.name, name) for name in ("out", "err"))
        with self._out.open("w") as out, self._err.open("w") as err:
            command = [*program, *map(str, args)]
            self.process = subprocess.Popen(command, stdout=out, stderr=err, **options)

    @property
    def text(self):
        return self._err.read_text("utf-8") + self._out.read_text("utf-8")

    def says(self, pattern, times=1):
        """Wait until it has printed this, and give the last match."""

        def matches():
            alive, found = self.process.poll() is None, re.findall(pattern, self.text)
            assert alive or len(found) >= times, self.text
            return found[times - 1 :]

        return wait_for(matches)[-1]

    def stop(self):
        """End it as a user would, and give its standard output."""
        self.process.terminate()
        assert self.process.wait(30) == 0, self.text
        return self._out.read_text("utf-8")

    def counters(self):
        return json.loads(self.stop())

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        self.process.terminate()
        try:
            self.process.wait(30)
        finally:
            self.process.kill()
        text = self.text
        self._folder.cleanup()
        if failure:
            print(text)
        assert "Traceback" not in text, text


@contextmanager
def udp_bridge(listen, publish, *args, **options):
    """A bridge that has reached its server; see its `address`."""
    own = ["--bind", "127.0.0.1:0", "--to", listen, "--from", publish, "--json"]
    with Running(*documented("docs/udp.md"), *own, *args, **options) as bridge:
        bridge.address = "127.0.0.1", int(bridge.says(r"udp://127.0.0.1:(\d+)"))
        bridge.says("Sending bins")
        bridge.says("Reading outputs")
        yield bridge


def udp_socket():
    port = socket.socket(type=socket.SOCK_DGRAM)
    port.bind(("127.0.0.1", 0))
    port.settimeout(30)
    return port


def counts_datagram(seq, counts, dtype="u1", bin_s=0.02):
    values = np.asarray(counts, "<" + dtype)
    header = struct.pack("<4sIdII", b"DSC1", seq, bin_s, len(values), values.itemsize)
    return header + values.tobytes()


def read_datagram(port, valid):
    """The next output that is valid, or the next stop."""
    for _ in range(300):  # stops repeat for ever
        tag, seq, flag, dims, *values = struct.unpack("<4sIII32d", port.recv(1000))
        assert tag == b"DSV1" and not any(values[dims:16] + values[16 + dims :])
        if flag == valid:
            return Output(seq, flag, values[:dims], values[16 : 16 + dims])
    raise AssertionError(f"no output came with valid {valid}")


def lsl_outlets(pylsl, rig, **layouts):
    """An outlet named "RIG NAME" for each layout of channels, rate and type."""
    return [
        pylsl.StreamOutlet(pylsl.StreamInfo(f"{rig} {name}", "", *layout, name))
        for name, layout in layouts.items()
    ]


def confine_lsl(folder):
    """Keep liblsl on loopback and on free ports, here and in child processes. Call it first."""
    discovery, base, *rest = free_ports(33)  # each outlet and each search takes one
    path = folder / "lsl_api.cfg"
    path.write_text(
        f"[ports]\nIPv6 = disable\nMulticastPort = {discovery}\nBasePort = {base}\n"
        f"PortRange = {len(rest) + 1}\n"
        "[multicast]\nResolveScope = machine\nListenAddress = 127.0.0.1\n"
        "MachineAddresses = {127.0.0.1}\n"
        f"[lab]\nKnownPeers = {{127.0.0.1}}\nSessionID = test{os.getpid()}\n[log]\nlevel = -3\n"
    )
    os.environ["LSLAPICFG"] = str(path)
