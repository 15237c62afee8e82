import socket
import subprocess
import sys

import numpy as np
import pytest

from decoder_client import Subscriber
from decoder_server.blocks import read_block
from decoder_server.errors import UserError
from decoder_server.rigs.bridges.lsl_bins import bin_width_s
from decoder_server.rigs.bridges.lsl_config import local_settings
from tests.rigs.bridges.rigs import (
    Running,
    documented,
    printed_velocity,
    snippets,
    velocity_of,
)
from tests.support import outputs

LABELS = ["M1-a", "M1-b", "PMd-a", "PMd-b"]


@pytest.mark.long
def test_rates_arrive_with_labels_and_gaps_and_the_stream_may_come_back(pylsl, decoding, tmp_path):
    counts = np.random.default_rng(0).integers(9, size=(60, 4))
    stamps = 1000 + np.arange(60) * 0.0201
    options = ["--name", "Bob's rates", "--rates", "--to", decoding.listen, "--json"]
    with Running("bridge", "lsl-in", *options) as bridge, Subscriber(decoding.publish) as reader:
        bridge.says('Waiting for an LSL stream named "Bob\'s rates"')
        bridge.says("Sending bins")
        block = decoding.control.start_block()["id"]
        for life, kept in enumerate(([*range(20), *range(23, 40)], [*range(50, 60)]), 1):
            info = pylsl.StreamInfo("Bob's rates", "Rates", 4, 50, "float32", "rig")
            info.set_channel_labels(LABELS)
            outlet = pylsl.StreamOutlet(info, chunk_size=0)
            assert outlet.wait_for_consumers(30)
            for seq in kept:
                outlet.push_sample(counts[seq] * 50, stamps[seq], pushthrough=seq % 5 == 4)
            got = outputs(reader, len(kept))
            assert [(output.seq, output.t) for output in got] == [(i, stamps[i]) for i in kept]
            expected = [velocity_of(row) for row in counts[kept]]
            np.testing.assert_allclose([output.velocity for output in got], expected)
            del outlet
            bridge.says("Lost the LSL stream", life)
        assert bridge.counters() == {"bins": 47, "missing_bins": 13}
    decoding.control.stop_block(block)
    decoding.control.download_block(block, tmp_path / "block.npz")
    assert list(read_block(tmp_path / "block.npz").channels) == LABELS


def test_the_documented_loop_runs_and_a_stop_reaches_the_reader(pylsl, decoding):
    with (
        Running(*documented("docs/lsl.md", 0), "--to", decoding.listen),
        Running(*documented("docs/lsl.md", 1), "--from", decoding.publish) as bridge,
    ):
        bridge.says("Serving the LSL stream 'decoded'")
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "decoded", timeout=30)[0])
        info = inlet.info(30)
        assert info.source_id() == f"decoder-server/{socket.gethostname()}/decoded"
        labels = "velocity_0 velocity_1 position_0 position_1 valid seq"
        assert info.get_channel_labels() == labels.split()
        inlet.open_stream(30)

        (code,) = snippets("docs/lsl.md", "python")
        printed = subprocess.check_output([sys.executable, "-c", code], text=True, timeout=60)
        assert printed_velocity(printed) == pytest.approx(velocity_of([0, 2, 1, 3]))
        moving = inlet.pull_sample(30)[0]
        while (sample := inlet.pull_sample(30)[0])[4]:
            moving = sample
        assert sample == [0, 0, *moving[2:4], 0, moving[5]]
        del inlet


@pytest.mark.parametrize(
    ("rate_hz", "kind", "bin_s", "why"),
    [
        (50, "string", None, "holds text"),
        (0, "int16", None, "--bin-ms"),
        (30_000, "int16", None, "binned counts"),
        (1000, "int16", 0.02, "every 1 ms"),
    ],
)
def test_a_stream_that_is_not_bins_is_explained(pylsl, rate_hz, kind, bin_s, why):
    with pytest.raises(UserError, match=why):
        bin_width_s(pylsl, pylsl.StreamInfo("raw", "EEG", 4, rate_hz, kind, "id"), bin_s)


@pytest.mark.parametrize("rate_hz", [0, 49.9])
def test_a_given_width_is_used(pylsl, rate_hz):
    assert bin_width_s(pylsl, pylsl.StreamInfo("x", "x", 4, rate_hz, "int16", "id"), 0.02) == 0.02


def test_the_users_settings_cannot_widen_the_search(tmp_path, monkeypatch):
    (path := tmp_path / "own.cfg").write_text(
        "[ports]\nBasePort = 2000\n[multicast]\nResolveScope = site\nAddressesOverride = {wide}\n"
        "[lab]\nKnownPeers = {far}\n  SessionID = lab\n"
    )
    monkeypatch.setenv("LSLAPICFG", str(path))
    settings = local_settings()
    assert {"BasePort = 2000", "SessionID = lab", "ResolveScope = machine"} < {
        *settings.splitlines()
    }
    assert "wide" not in settings and "far" not in settings
