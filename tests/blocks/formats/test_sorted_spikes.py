"""What spike sorters and acquisition systems leave: Kilosort folders, .nev and .plx files."""

import numpy as np
import pytest

from tests.blocks.known import COUNTS, HAND, SPIKE_TIMES, SPIKE_UNITS, assert_known
from tests.blocks.samples import read, refusal, said, same, save_nev, save_plx, save_table

SAMPLES = np.rint(SPIKE_TIMES * 30_000).astype(np.uint64)


@pytest.fixture
def hand(tmp_path):
    return save_table(tmp_path / "hand.csv", HAND)


@pytest.fixture
def phy(tmp_path):
    (folder := tmp_path / "kilosort").mkdir()
    np.save(folder / "spike_times.npy", SAMPLES[:, None])
    np.save(folder / "spike_clusters.npy", SPIKE_UNITS.astype(np.int32))
    np.save(folder / "spike_templates.npy", SPIKE_UNITS % 2)
    ran = folder / "ran"
    (folder / "params.py").write_text(f"open({str(ran)!r}, 'w')\nsample_rate = 30000.\n")
    yield folder
    assert not ran.exists()


def test_a_kilosort_folder_states_its_rate(phy, hand):
    assert_known(block := read([phy, hand]))
    assert block.channel_names == list("12345678")
    assert_known(read([*sorted(phy.iterdir()), hand]))  # as an upload has them


def test_the_curator_overrules_the_sorter(phy):
    (phy / "cluster_KSLabel.tsv").write_text("cluster_id\tKSLabel\n1\tgood\n2\tgood\n3\tmua\n")
    (phy / "cluster_group.tsv").write_text("cluster_id\tgroup\n2.0\tNoise\n4\tgood\n")
    same((block := read(phy)).counts, np.delete(COUNTS, 1, axis=1))
    assert "marked as noise: 2" in said(block)
    assert read(phy, units="good").channel_names == ["1", "4"]
    same(read(phy, units="all").counts, COUNTS)


def test_a_rate_that_would_have_to_be_run_is_asked_for(phy, hand):
    (phy / "params.py").write_text("sample_rate = 3 * 10000\n")
    assert "--time-unit 30000Hz" in refusal([phy, hand])
    assert_known(read([phy, hand], time_unit="30000Hz"))


def test_two_loose_arrays_of_spikes(phy, hand):
    paths = [phy / "spike_times.npy", phy / "spike_clusters.npy", hand]
    assert_known(read(paths, time_unit="30000Hz"))
    assert "whose each spike is" in refusal(paths[::2], time_unit="30000Hz")


ELECTRODES, NUMBERS = (SPIKE_UNITS + 1) // 2, (SPIKE_UNITS + 1) % 2


@pytest.mark.parametrize(("name", "save"), [("lab.nev", save_nev), ("lab.plx", save_plx)])
def test_spike_events(tmp_path, hand, name, save):
    path = save(tmp_path / name, SAMPLES, ELECTRODES, NUMBERS)
    assert_known(block := read([path, hand]))
    assert block.channel_names[:3] == ["ch1_unit0", "ch1_unit1", "ch2_unit0"]
    same(read([path, hand], units="good").counts, COUNTS[:, 1::2])
    path.write_bytes(path.read_bytes()[:300])
    assert f"{name} is damaged" in refusal(path)


def test_a_plexon_file_that_is_written_unit_by_unit(tmp_path, hand):
    order = np.argsort(SPIKE_UNITS, kind="stable")
    path = save_plx(tmp_path / "lab.plx", SAMPLES[order], ELECTRODES[order], NUMBERS[order])
    assert_known(read([path, hand]))


def test_blackrock_noise_is_left_out(tmp_path):
    numbers = np.where(SPIKE_UNITS == 8, 255, NUMBERS)
    same(read(save_nev(tmp_path / "lab.nev", SAMPLES, ELECTRODES, numbers)).counts, COUNTS[:, :7])


def test_a_blackrock_clock_that_restarts(tmp_path):
    path = save_nev(tmp_path / "lab.nev", SAMPLES % 450_000, ELECTRODES, NUMBERS)
    assert "the spike clock steps back" in refusal(path)
