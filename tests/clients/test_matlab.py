import shutil
import subprocess

import numpy as np
import pytest

from decoder_server.rigs.bridges import datagrams
from tests.rigs.bridges.rigs import (
    Running,
    decoding_server,
    free_ports,
    printed_velocity,
    snippets,
    udp_bridge,
    udp_socket,
    velocity_of,
)
from tests.support import ROOT, need

OCTAVE = ["octave-cli", "--quiet", "--no-init-file", "--no-history", "--eval"]


@pytest.fixture(scope="module", autouse=True)
def octave():
    need(shutil.which(OCTAVE[0]), "Octave")
    loaded = subprocess.run([*OCTAVE, "pkg load instrument-control"], capture_output=True)
    need(not loaded.returncode, "Octave's instrument-control package")


def test_the_documented_loop_runs_and_a_stop_reaches_a_reader(tmp_path):
    (own,) = free_ports(1)
    with (
        decoding_server(tmp_path) as server,
        udp_bridge(server.listen, server.publish, "--send", f"127.0.0.1:{own}") as bridge,
    ):
        port = bridge.address[1]
        code = snippets("docs/matlab.md", "matlab")[0].replace("5570", str(port))
        code += f"""
            reader = DecoderClient('localhost', {port}, 'LocalPort', {own});
            do output = reader.latest(30); until ~output.valid && output.seq == 9
            fprintf('stopped at %g %g\\n', output.velocity);
        """
        printed = subprocess.check_output([*OCTAVE, code], text=True, cwd=ROOT, timeout=120)
        assert printed_velocity(printed) == pytest.approx(velocity_of([0, 2, 1, 3]), rel=1e-5)
        assert printed.endswith("stopped at 0 0\n")
        assert server.control.status()["bins"]["decoded"] == 10


def test_datagrams_are_exact_both_ways_and_mistakes_are_named():
    with udp_socket() as bridge:
        code = f"""
            client = DecoderClient('127.0.0.1', {bridge.getsockname()[1]}, 'BinS', 0.05);
            assert(isempty(client.latest()));
            try, client.send([1 NaN]); catch mistake, disp(mistake.message); end
            client.send(mod(0:1023, 256)');
            client.send([0.5 -1 300], 2^32 - 1);
            client.send([true false]);
            do output = client.latest(30); until output.seq == 2
            fprintf('%g ', output.valid, output.velocity, output.position);
            delete(client);
        """
        with Running(code, program=OCTAVE, cwd=ROOT / "clients/matlab") as octave:
            sent = [bridge.recvfrom(2**16) for _ in range(3)]
            bins = [datagrams.unpack_counts(datagram) for datagram, _ in sent]
            assert [(bin.seq, bin.bin_s, bin.counts.tolist()) for bin in bins] == [
                (0, 0.05, (np.arange(1024) % 256).tolist()),
                (2**32 - 1, 0.05, [0.5, -1, 300]),
                (0, 0.05, [1, 0]),
            ]
            bridge.sendto(b"noise", sent[0][1])
            for seq in range(3):
                values = np.arange(32) * seq
                bridge.sendto(datagrams.OUTPUT.pack(b"DSV1", seq, 1, 3, *values), sent[0][1])
            assert octave.process.wait(60) == 0
            assert "counts must be a vector of finite numbers.\n1 0 2 4 32 34 36" in octave.text
