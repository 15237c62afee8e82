"""Spike times to bins, and targets to points."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from decoder_server.blocks.ingest.binning import bin_spikes
from tests.blocks.samples import BINS, TIME, channels, read, refusal, same, save_table

TRIAL = np.arange(BINS) // 15
ANGLE = TRIAL * np.pi / 4
UNIT = np.column_stack([np.cos(ANGLE), np.sin(ANGLE)])


@given(st.lists(st.floats(-1, 4)), st.sampled_from([0.001, 0.02, 0.045]))
def test_every_spike_is_counted_or_accounted_for(times, bin_s):
    counts, _, outside = bin_spikes([np.array(times)], np.array([[0, 1.01], [2, 3]]), bin_s)
    assert counts.sum() + outside == len(times)


def test_a_spike_on_an_edge_is_in_the_later_bin():
    counts, time, _ = bin_spikes([np.arange(50) * 0.02], np.array([[0.0, 1.0]]), 0.02)
    assert counts.ravel().tolist() == [1] * 50
    same(time, TIME[:50])


def test_a_busy_bin_does_not_overflow():
    assert bin_spikes([np.linspace(0, 0.9, 300)], np.array([[0.0, 1.0]]), 1.0)[0] == 300


def test_fractional_intervals(tmp_path):
    path = save_table(tmp_path / "a.csv", {"time": [0.01, 0.05, 0.07], "unit": [1, 1, 1]})
    same(read(path, fractional=True).counts.ravel(), [0.25, 0.5, 0.75, 0.5])
    same(read(path, bin_ms=40).counts.ravel(), [1, 2])


def test_an_electrode_and_its_unit_name_a_channel(tmp_path):
    spikes = {"time": [0.01, 0.011, 0.03, 0.05], "electrode": [10, 2, 2, 10], "unit": [1, 2, 1, 1]}
    block = read(save_table(tmp_path / "a.csv", spikes))
    assert block.channel_names == ["2_1", "2_2", "10_1"]
    same(block.counts, [[0, 1, 1], [1, 0, 0], [0, 0, 1]])


def test_no_fractional_interval_spans_a_gap():
    intervals = np.array([[0.0, 2.0], [5.0, 7.0]])
    counts, *_ = bin_spikes([np.array([0.5, 1.5, 5.5, 6.0])], intervals, 1.0, fractional=True)
    same(counts.ravel(), [0.5, 0.5, 1, 0])


def reaches(tmp_path, **target):
    position = [3, 4] + 10 * UNIT * (np.arange(BINS) % 15 / 14)[:, None]
    columns = {"time": TIME, **channels(), "trial": TRIAL, "x": position[:, 0], "y": position[:, 1]}
    return save_table(tmp_path / "a.csv", columns | target)


@pytest.mark.parametrize(
    "target",
    [
        {"target_x": 3 + 10 * UNIT[:, 0], "target_y": 4 + 10 * UNIT[:, 1]},
        {"target_angle": TRIAL * 45},
        {"theta": ANGLE},
        {"direction": TRIAL + 1},
        {"target": np.array(["E", "NE", "N", "NW", "W", "SW", "S", "SE"])[TRIAL]},
    ],
)
def test_targets_as_points_angles_or_labels(tmp_path, target):
    same(read(reaches(tmp_path, **target)).target, [3, 4] + 10 * UNIT)


def test_targets_that_may_be_angles_or_labels(tmp_path):
    path = reaches(tmp_path, target=101 + TRIAL)
    assert "--map target_label=target" in refusal(path)
    same(read(path, map={"target_label": "target"}).target, [3, 4] + 10 * UNIT)
