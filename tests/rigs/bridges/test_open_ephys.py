import json

import numpy as np
import pytest

from decoder_client import Subscriber
from decoder_server.errors import UserError
from decoder_server.rigs.bridges.electrodes import read_electrodes
from decoder_server.rigs.bridges.log import Log
from decoder_server.rigs.bridges.plugin import PluginReader
from tests.rigs.bridges.rigs import Running, documented, free_ports, snippets, velocity_of
from tests.rigs.bridges.stand_in import (
    BUFFER,
    Acquisition,
    Plugin,
    electrode_names,
    random_spikes,
    true_bins,
)
from tests.support import outputs

SPIKES = random_spikes(channels=4, rate_hz=15, buffers=40)
TRUTH = true_bins(SPIKES, 4, 40)


class Reading:
    """A reader with no sockets."""

    def __init__(self, path, wait_s=None, bin_s=0.02):
        self.lines = []
        self.log = Log(self.lines.append)
        self.reader = PluginReader(path, 0.5, bin_s, wait_s, self.log)

    def bins(self, *buffers):
        found = [bin for each in buffers for m in each for bin in self.reader.handle(m[1])]
        return {bin.seq: bin.counts.tolist() for bin in found + self.reader.flush()}


@pytest.fixture
def electrodes(tmp_path):
    (path := tmp_path / "electrodes.txt").write_text("\n".join(electrode_names(4)))
    return path


@pytest.mark.long
def test_spikes_become_outputs_across_a_restart_of_the_gui(decoding, electrodes):
    assert not TRUTH.sum(axis=1).all()  # some bins are empty
    port = free_ports(2)[0]
    options = ["--plugin", f"tcp://127.0.0.1:{port}", "--to", decoding.listen, "--json"]
    with (
        Running(*documented("docs/open-ephys.md"), *options, cwd=electrodes.parent) as bridge,
        Subscriber(decoding.publish) as subscriber,
    ):
        bridge.says("Waiting for Open Ephys at")
        bridge.says("Sending bins")
        for life in range(2):
            with Plugin(port) as plugin:
                plugin.await_reader()
                if not life:
                    beat = plugin.heartbeat()
                    assert (beat["type"], beat["application"]) == ("heartbeat", "decoder-server")
                plugin.send([[b"EVENT\0"], [b"EVENT\0", b"{", b"", b""]])
                for buffer in Acquisition().buffers(SPIKES, 40):
                    plugin.send(buffer)
                got = outputs(subscriber, len(TRUTH))
            assert [output.seq for output in got] == list(range(len(TRUTH)))
            assert [output.t for output in got] == pytest.approx(0.02 * np.arange(1, 47))
            np.testing.assert_allclose([o.velocity for o in got], list(map(velocity_of, TRUTH)))
        assert bridge.counters() == {"bins": 2 * len(TRUTH), "malformed": 4, "restarts": 1}


def test_electrodes_are_learnt_once_in_natural_order(tmp_path):
    path, run = tmp_path / "new.txt", Acquisition()
    first = [run.spike(5, name) for name in ("Electrode 10", "Electrode 1 ", "Electrode 2")]
    bins = Reading(path).bins(first, [run.data(i * BUFFER) for i in range(30)])
    assert path.read_text() == snippets("docs/open-ephys.md", "text")[0]
    assert list(bins.values()) == [[0, 0, 0]] * len(bins) != []

    run = Acquisition()
    assert Reading(path).bins([run.spike(5, "Electrode 10"), run.data(0)]) == {0: [0, 0, 1]}


@pytest.mark.parametrize(("wait_s", "late"), [(0, 1), (0.004, 0), (None, 0)])
def test_late_unknown_and_stray_spikes_are_counted(electrodes, wait_s, late):
    run, reading = Acquisition(), Reading(electrodes, wait_s)
    bins = reading.bins(
        [run.data(0), run.spike(599, "Electrode 2"), run.spike(600, "Electrode 1"), run.ttl(700)],
        [run.spike(700, "Tetrode 1"), run.spike(700, "Electrode 1", stream="other")],
        [run.spike(10**9, "Electrode 1"), run.data(BUFFER)],
    )
    assert bins == {0: [0, 1 - late, 0, 0], 1: [1, 0, 0, 0]}
    counts = reading.log.counts
    assert (counts["unknown_electrode_spikes"], counts["stray_spikes"]) == (1, 2)
    assert counts["late_spikes"] == late == sum("--wait-ms 4 " in line for line in reading.lines)
    assert "'Tetrode 1', which is not in" in reading.lines[0]


@pytest.mark.parametrize("size", [690, 300, 128])
def test_no_spike_that_the_detector_held_back_is_lost(electrodes, size):
    spikes, count = random_spikes(channels=4, rate_hz=200, buffers=40), 40 * BUFFER // size + 1
    truth = true_bins(spikes, 4, 40).tolist()
    for wait_s, whole in ((None, True), (0, False)):
        bins = Reading(electrodes, wait_s).bins(*Acquisition().buffers(spikes, count, size=size))
        assert (list(bins.values())[: len(truth)] == truth) == whole


def test_a_bin_that_was_partly_seen_is_a_gap_and_not_a_quiet_bin(electrodes):
    buffers, reading = list(Acquisition().buffers(SPIKES, 40)), Reading(electrodes)
    bins = reading.bins(buffers[3][-2:], *buffers[4:20], buffers[23][-2:], *buffers[24:])
    assert list(bins) == [*range(5, 22), *range(28, 46)]  # the end of 22 was held back, and lost
    assert bins == {seq: TRUTH[seq].tolist() for seq in bins}
    assert reading.log.counts["lost_messages"] == sum(map(len, buffers[20:24])) - 2


def test_a_restart_shows_in_the_samples_when_messages_count_on(electrodes):
    run, reading = Acquisition(), Reading(electrodes)
    for _ in range(2):
        assert list(reading.bins(*run.buffers(SPIKES, 40)).values()) == TRUTH.tolist()
    assert reading.log.counts == {"restarts": 1}


def test_a_bin_need_not_be_a_whole_number_of_samples(electrodes):
    run, reading = Acquisition(), Reading(electrodes, bin_s=0.025)  # 1102.5 samples
    spikes = [run.spike(sample, "Electrode 1") for sample in (1102, 1103, 2204, 2205)]
    bins = reading.bins(spikes, [run.data(0, samples=44_100, rate_hz=44_100)])
    assert [counts[0] for counts in bins.values()] == [1, 2, 1] + [0] * 37


def test_an_old_plugin_is_named(electrodes):
    reading, old = Reading(electrodes), {"message_no": 1, "type": "data", "content": {}}
    assert reading.bins([[b"DATA\0", json.dumps(old).encode()]]) == {}
    assert "older than 0.3.0" in reading.lines[0]


def test_a_malformed_message_costs_no_bin(electrodes):
    reading, junk = Reading(electrodes), [b"EVENT\0", b'{"message_num": 1, "type": "spike"}']
    buffers = [[*each[:-2], junk, *each[-2:]] for each in Acquisition().buffers(SPIKES, 40)]
    assert list(reading.bins(*buffers[1:]).values()) == TRUTH[3:].tolist()
    assert reading.log.counts == {"malformed": 39}


def test_no_damage_to_a_header_stops_the_reader(electrodes):
    reading, run = Reading(electrodes), Acquisition()
    junk = [None, "", "x", -1, 1.5, 10**30, float("nan"), [], {}, True]
    for make in (lambda: run.spike(5, "Electrode 1"), lambda: run.data(run.number * BUFFER)):
        model = json.loads(make()[1])
        inner = "spike" if "spike" in model else "content"
        for key, value in ((key, value) for key in [*model, *model[inner]] for value in junk):
            header = json.loads(make()[1])
            (header if key in header else header[inner])[key] = value
            reading.bins([[b"", json.dumps(header).encode()]])
    reading.bins([[b"", raw] for raw in (b"", b"\xff", b"3", b"[]", b"[" * 10**5)])
    assert reading.log.counts["malformed"] > 50
    assert list(reading.bins(*Acquisition().buffers(SPIKES, 40)).values()) == TRUTH.tolist()


@pytest.mark.parametrize(
    ("content", "why"), [(b"\n", "must name"), (b"a\nb\na", "'a' 2 times"), (b"\xff", "UTF-8")]
)
def test_a_bad_electrodes_file_is_explained(electrodes, content, why):
    electrodes.write_bytes(content)
    with pytest.raises(UserError, match=why):
        read_electrodes(electrodes)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_electrodes_file_saved_on_windows_is_read(electrodes, encoding):
    electrodes.write_bytes("É 1\r\n\r\nÉ 2\r\n".encode(encoding))
    assert read_electrodes(electrodes) == ["É 1", "É 2"]
