import shutil
import subprocess

import numpy as np
import pytest
from scipy.io import savemat

from decoder_server.rigs.bridges import datagrams
from tests.rigs.bridges.rigs import (
    TASK_BLOCK,
    Running,
    assert_calibrates,
    decoding_server,
    free_ports,
    printed_velocity,
    snippets,
    udp_bridge,
    udp_socket,
    velocity_of,
)
from tests.support import ROOT, need, wait_for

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


def test_the_task_is_kept_and_checked_and_a_click_outlives_its_output():
    with udp_socket() as bridge:
        code = f"""
            client = DecoderClient('127.0.0.1', {bridge.getsockname()[1]});
            client.task('trial', 1, 'success', true, 'label', '2f', 'target', [1; 2], ...
                'radius', 3, 'recenter', [0 0], 'click', true);
            for bad = {{{{'phase', 'go'}}, {{'position', 1}}, {{'trail', 1}}, {{'trial', 0.5}}}}
                try, client.task(bad{{1}}{{:}}); catch mistake, disp(mistake.message); end
            end
            client.task('trial', 2, 'phase', 'delay', 'target', []);
            for round = 1:2
                fread(stdin, 1);
                output = client.latest(30);
                fprintf('seq %d click %d moving %g\\n', output.seq, output.click, output.moving);
                fflush(stdout);
            end
        """
        options = {"cwd": ROOT / "clients/matlab", "stdin": subprocess.PIPE}
        with Running(code, program=OCTAVE, **options) as octave, octave.process.stdin as keys:
            sent = [bridge.recvfrom(2**16) for _ in range(2)]
            tasks = [datagrams.unpack_task(datagram) for datagram, _ in sent]
            first, second = ({k: v for k, v in task.items() if v is not None} for task in tasks)
            held = {"label": "2f", "radius": 3, "click": True}
            assert first == held | {"trial": 1, "success": 1, "target": [1, 2], "recenter": [0, 0]}
            assert second == held | {"trial": 2, "phase": "delay"}
            for valid in (1, 0):
                for seq in range(3):
                    output = datagrams.OUTPUT.pack(b"DSV1", seq, valid or seq != 1, 1, *[0] * 32)
                    bridge.sendto(output + datagrams.CLICK.pack(b"DSK1", seq == 0, 0.5), sent[0][1])
                keys.write(b"\n"), keys.flush()
                octave.says(f"seq 2 click {valid} moving 0.5")
            for why in ("phase must be", "the same 1 to 16", "trail is none of", "whole number"):
                assert why in octave.text
            assert octave.process.wait(60) == 0  # if it is ended, it dumps its workspace


@pytest.mark.long
def test_the_documented_task_calibrates(server, tmp_path):
    arrays = ("counts", "position", "target")
    savemat(tmp_path / "rig.mat", {key: getattr(TASK_BLOCK, key) for key in arrays})
    with udp_bridge(server.listen, server.publish) as bridge:
        code = f"""
            rig = load('{tmp_path / "rig.mat"}');
            client = DecoderClient('127.0.0.1', {bridge.address[1]});
            for trial = 0:15
                target = rig.target(40 * trial + 1, :);
                client.task('trial', trial, 'phase', 'hold', 'target', target, 'click', true);
                for row = 40 * trial + (1:10)
                    client.task('position', rig.position(row, :));
                    client.send(rig.counts(row, :));
                end
                client.task('click', false);
                rows = 40 * trial + (11:40);
                counts = rig.counts(rows, :);
                hand = rig.position(rows, :);
                {snippets("docs/matlab.md", "matlab")[1]}
                fread(stdin, 1);
            end
        """
        recording = server.control.start_block()["id"]
        options = {"cwd": ROOT / "clients/matlab", "stdin": subprocess.PIPE}
        with Running(code, program=OCTAVE, **options) as octave, octave.process.stdin as keys:
            for bins in range(40, len(TASK_BLOCK) + 1, 40):  # or the system's buffer overflows
                wait_for(lambda n=bins: server.control.status()["bins"]["received"] == n)
                keys.write(b"\n"), keys.flush()
            assert octave.process.wait(60) == 0
        assert_calibrates(server, recording, tmp_path)
