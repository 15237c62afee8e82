"""Live voltage gives the bins that `extract` gives."""

from contextlib import ExitStack, contextmanager

import numpy as np
import pytest

from decoder_client import Subscriber
from decoder_server.blocks import read_block
from decoder_server.rigs.bridges.log import Log
from decoder_server.rigs.bridges.plugin_voltage import SAMPLE, PluginVoltage
from decoder_server.rigs.voltage.features import compile_for
from decoder_server.rigs.voltage.files.raw import Layout
from decoder_server.rigs.voltage.offline import extract, open_raw
from decoder_server.rigs.voltage.options import Reference
from decoder_server.rigs.voltage.request import Request
from tests.rigs.bridges.rigs import Running, free_ports, lsl_outlets
from tests.rigs.bridges.stand_in import Acquisition, Plugin
from tests.rigs.voltage.signals import Run, voltage
from tests.support import toy_decoder

RAW = voltage(channels=4, dtype=np.float32)
FIRST_SAMPLE, RATE_HZ = 251_635, 40_000


@pytest.fixture(scope="module")
def real(recordings):
    """The Open Ephys recording: its samples, their gain, and the block of `extract --power`."""
    folder = recordings / "as-published" / "open-ephys" / "raw"
    with ExitStack() as stack:
        raw = open_raw(folder, Layout(), stack)
        samples = np.concatenate([piece for _, piece in raw.pieces()]).astype(np.int16)
    block, _ = extract(folder, Layout(), Request({"power": True}), lambda *_: None)
    return samples, raw.signal.gain_uv[0], block


@contextmanager
def recording(server, last_seq, path, channels=32):
    """Record a block until a bin has been decoded, with a decoder for crossings and power."""
    server.add_decoder(toy_decoder(channels))
    with Subscriber(server.publish) as subscriber:
        block = server.control.start_block()["id"]
        yield
        while subscriber.read(60).seq < last_seq:
            pass
    server.control.stop_block(block)
    server.control.download_block(block, path)


@pytest.mark.long
def test_open_ephys_gives_the_bins_of_its_own_recording(server, real, tmp_path):
    samples, gain_uv, offline = real
    compile_for(SAMPLE)  # into the cache: a bridge that compiles may outlast the waits below
    port = free_ports(2)[0]
    options = ["--plugin", f"tcp://127.0.0.1:{port}", "--to", server.listen, "--voltage", "--power"]
    with Plugin(port) as plugin, Running("bridge", "open-ephys", *options, cwd=tmp_path) as bridge:
        plugin.await_reader()
        bridge.says("Sending bins")
        with recording(server, len(offline) - 1, tmp_path / "live.npz"):
            for buffer in Acquisition().voltage(samples * gain_uv, FIRST_SAMPLE, 928, RATE_HZ):
                plugin.send(buffer, patiently=True)
        assert (tmp_path / bridge.says(r"give --extractor (\S+)")).exists()
    live = read_block(tmp_path / "live.npz")
    np.testing.assert_array_equal(live.counts[:, :16], offline.counts[:, :16])
    np.testing.assert_allclose(live.counts, offline.counts, rtol=1e-4)
    np.testing.assert_allclose(live.source_t, offline.time)
    assert live.channel_names == offline.channel_names
    assert not live.decoded_velocity[:100].any()  # the seconds that were learnt from are old


@pytest.mark.long
def test_lsl_gives_the_same_bins_to_the_bit_and_a_dropout_is_a_gap(pylsl, server, real, tmp_path):
    samples, gain_uv, offline = real
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo("raw", "Ephys", 16, RATE_HZ, "int16", "rig"))
    options = ["--name", "raw", "--to", server.listen, "--voltage", "--power", "--gain-uv", gain_uv]
    with Running("bridge", "lsl-in", *options, "--json", cwd=tmp_path) as bridge:
        assert outlet.wait_for_consumers(100)
        bridge.says("Sending bins")
        with recording(server, len(offline) - 1, tmp_path / "live.npz"):
            for first in (*range(0, 112_500, 250), *range(120_250, len(samples), 250)):
                chunk = samples[first : first + 250] + 5000 * (first > 112_500)
                outlet.push_chunk(chunk.astype(np.int16), 50 + (first + len(chunk)) / RATE_HZ)
        assert bridge.counters()["missing_bins"] == 11
    live = read_block(tmp_path / "live.npz")
    assert live.seq.tolist() == [*range(140), *range(151, len(offline))]
    np.testing.assert_array_equal(live.counts[:140], offline.counts[:140])
    np.testing.assert_array_equal(live.counts[140:-1, :16], offline.counts[151:-1, :16])


@pytest.mark.long
def test_task_events_fall_in_the_bins_of_voltage(pylsl, server, tmp_path):
    compile_for(RAW.dtype)
    raw, task, hand = lsl_outlets(
        pylsl, "probe", raw=(4, 30_000, "float32"), task=(1, 0, "string"), hand=(2, 0, "double64")
    )
    options = ["--name", "probe raw", "--markers", "probe task", "--position", "probe hand"]
    options += ["--voltage", "--learn-s", 0.5, "--to", server.listen]
    with Running("bridge", "lsl-in", *options, cwd=tmp_path) as bridge:
        for ready in ("Sending bins", "the voltage of 4", "the markers of", "Reading positions"):
            bridge.says(ready)
        with recording(server, 49, tmp_path / "live.npz", channels=4):
            for seq in range(50):
                hand.push_sample([seq, 0], 70.01 + seq * 0.02)
            # One among the bins that are learnt from, and one after them.
            task.push_sample(["trial=1 phase=hold"], 70.21), task.push_sample(["reach"], 70.81)
            task.push_sample(["juice"], 71), hand.push_sample([np.nan] * 2, 71)
            bridge.says("Skipped the marker"), bridge.says("Skipped a position")
            for first in range(0, len(RAW), 300):
                raw.push_chunk(RAW[first : first + 300], 70 + (first + 299) / 30_000)
    live = read_block(tmp_path / "live.npz")
    np.testing.assert_array_equal(live.counts, Run(RAW).values)
    assert live.phase[10:].tolist() == ["hold"] * 30 + ["reach"] * 10 and live.phase[9] != "hold"
    np.testing.assert_allclose(live.position[:, 0], range(50))


class Reading:
    """The Open Ephys reader with no sockets."""

    def __init__(self, folder):
        self.log = Log(lambda _: None)
        request = Request({"reference": Reference.NONE}, folder / "a.extractor", learn_s=0.5)
        self.reader = PluginVoltage(request, self.log)

    def bins(self, buffers):
        found = (bin for each in buffers for m in each for bin in self.reader.handle(*m[1:]))
        return {bin.seq: bin.counts.tolist() for bin in found}


def test_lost_messages_are_a_gap_and_thresholds_outlast_a_restart(tmp_path):
    reading, truth = Reading(tmp_path), Run(RAW, reference=Reference.NONE).values.tolist()
    joined_late = next(Acquisition().voltage(RAW, 310))[2:]
    buffers = list(Acquisition().voltage(RAW, 1000))
    del buffers[30][1]
    buffers[35].insert(1, [*buffers[35][0][:2], b"short"])
    bins = reading.bins([joined_late, *buffers])
    assert bins == {seq: truth[seq] for seq in (*range(34), *range(36, 50))}

    assert list(reading.bins(Acquisition().voltage(RAW[:3000])).values()) == truth[:5]
    counters = {"incomplete_buffers": 1, "missing_bins": 2, "malformed": 1, "restarts": 1}
    assert reading.log.counts == counters
