"""NWB files that pynwb wrote, and ours under other people's tools."""

import h5py
import numpy as np
import pynwb
import pytest
from nwbinspector import Importance, inspect_nwbfile

from decoder_server.blocks import read_block, write_block
from decoder_server.errors import UserError
from tests.blocks.samples import (
    COUNTS,
    SUBJECT,
    TIME,
    add_position,
    full_block,
    hand,
    new_nwb,
    read,
    refusal,
    said,
    same,
    save_nwb,
    trains,
)

FAST = np.arange(601) / 250


@pytest.fixture
def path(tmp_path):
    return tmp_path / "lab.nwb"


def series(name, data, unit="n.a.", **clock):
    return pynwb.TimeSeries(name=name, data=data, unit=unit, **(clock or {"rate": 50.0}))


@pytest.mark.parametrize("clock", [{"timestamps": 5 + FAST}, {"starting_time": 5.0, "rate": 250.0}])
def test_units_and_a_converted_hand(path, clock):
    nwb = new_nwb(trains(start_s=5))
    add_position(nwb, data=(hand(5 + FAST) - 2) * 1000, conversion=0.001, offset=2.0, **clock)
    add_position(nwb, "eye_pos", data=hand(-FAST), **clock)
    block = read(save_nwb(path, nwb))
    same(block.counts, COUNTS)
    same(block.time, 5 + TIME)
    same(block.position, hand(5 + TIME))
    assert "ignored processing/behavior/Positione/eye_pos" in said(block)


def test_movement_is_never_made_up(path):
    nwb, at = new_nwb(trains()), np.delete(FAST + 0.001, slice(300, 400))
    add_position(
        nwb, data=np.where((abs(at - 0.5) < 0.03)[:, None], np.nan, hand(at)), timestamps=at
    )
    position = read(save_nwb(path, nwb)).position[:120]
    unknown = np.isnan(position).any(axis=1)
    assert np.flatnonzero(unknown).tolist() == [23, 24, 25, *range(60, 80)]
    assert np.nanmax(abs(position - hand(TIME))) <= 10 / 250  # a sample holds for its own period


def test_unobserved_and_invalid_time_is_a_gap(path):
    nwb = new_nwb(trains(), observed=[[0.0, 0.81], [1.2, 2.4]])
    nwb.add_invalid_time_interval(2.0, 2.2)
    block = read(save_nwb(path, nwb))
    kept = np.r_[0:40, 60:100, 110:120]
    same(block.counts, COUNTS[kept])
    same(block.time, TIME[kept])
    assert f"{COUNTS.sum() - COUNTS[kept].sum()} of {COUNTS.sum()} spikes fall outside" in said(
        block
    )


def test_units_never_observed_together(path):
    nwb = new_nwb()
    nwb.add_unit(spike_times=[0.1, 0.5], obs_intervals=[[0.0, 1.0]])
    nwb.add_unit(spike_times=[2.5], obs_intervals=[[2.0, 3.0]])
    assert "--map counts=units[" in refusal(save_nwb(path, nwb))
    assert read(path, map={"counts": "units[2]"}).counts.shape == (50, 1)


def test_the_trials_table_with_several_targets_a_trial(path):
    nwb = new_nwb(trains())
    add_position(nwb, data=hand(FAST), rate=250.0, conversion=0.001)
    for name in ("target_on_time", "go_cue_time", "active_target", "success"):
        nwb.add_trial_column(name, name)
    nwb.add_trial_column("target_pos", "All the targets shown.", index=True)
    for start, shown in ((0.0, [[20, -8]]), (1.2, [[1, 1], [15, -6]])):
        times = {"target_on_time": start + 0.2, "go_cue_time": start + 0.4}
        task = {"target_pos": shown, "active_target": len(shown) - 1, "success": not start}
        nwb.add_trial(start, start + 1, **times, **task)
    block = read(save_nwb(path, nwb))
    assert block.trials() == [slice(0, 50), slice(60, 110)]
    assert block.phase[[9, 10, 20, 50]].tolist() == ["hold", "delay", "reach", "rest"]
    same(block.target[[0, 60]], [[0.02, -0.008], [0.015, -0.006]])
    same(block.success[[0, 60]], [1, 0])


def test_a_binned_series_beside_raw_voltage(path):
    nwb = new_nwb()
    nwb.add_acquisition(series("threshold_crossings", COUNTS))
    axes = [series(axis, values) for axis, values in zip("xy", hand(TIME).T, strict=True)]
    nwb.add_acquisition(pynwb.behavior.BehavioralTimeSeries(axes, name="finger_vel"))
    nwb.add_acquisition(series("spike_band_raw", COUNTS, "volts", rate=30000.0))
    with h5py.File(save_nwb(path, nwb), "r+") as file:
        raw = file["acquisition/spike_band_raw"]
        del raw["data"]
        raw.create_dataset("data", (10**9, 96), "i2", chunks=(1000, 96))
        raw.attrs["neurodata_type"] = "ElectricalSeries"
    block = read_block(path, max_bytes=2**20)
    same(block.counts, COUNTS)
    same(block.velocity, hand(TIME))
    assert block.bin_s == 0.02
    assert "ignored acquisition/spike_band_raw" in said(block)


def test_rates_by_their_unit_with_unknown_bins(path):
    nwb, rates = new_nwb(), COUNTS * 50.0
    rates[10:20] = np.nan
    nwb.add_acquisition(series("firing", rates, "Hz", timestamps=TIME))
    block = read(save_nwb(path, nwb))
    same(block.counts, np.delete(COUNTS, slice(10, 20), axis=0))
    assert len(block.stretches()) == 2


def test_invalid_time_is_a_gap_in_a_binned_series_too(path):
    nwb = new_nwb()
    nwb.add_acquisition(series("binned_spikes", COUNTS))
    nwb.add_invalid_time_interval(1.0, 1.2)
    same(read(save_nwb(path, nwb)).counts, np.delete(COUNTS, slice(50, 60), axis=0))


def test_two_candidates_are_named(path):
    nwb = new_nwb(trains())
    nwb.add_acquisition(series("binned_spikes", COUNTS + 1))
    assert "acquisition/binned_spikes or units" in refusal(save_nwb(path, nwb))
    same(read(path, map={"counts": "binned_spikes"}).counts, COUNTS + 1)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_our_file_passes_nwbinspector_and_opens_in_pynwb(path):
    block = full_block()
    write_block(block, path, SUBJECT)
    assert not list(inspect_nwbfile(path, importance_threshold=Importance.BEST_PRACTICE_VIOLATION))
    with pynwb.NWBHDF5IO(path) as io:
        nwb = io.read()
        same(nwb.processing["ecephys"]["counts"].data[:], COUNTS)
        same(nwb.processing["behavior"]["decoded_velocity"].data[:], block.decoded_velocity)
        assert (len(nwb.trials), nwb.subject.species) == (4, "Macaca mulatta")


@pytest.mark.parametrize("detail", [{"sex": "male"}, {"age": "9"}, {"colour": "brown"}])
def test_a_wrong_subject_is_refused(path, detail):
    with pytest.raises(UserError, match=next(iter(detail))):
        write_block(full_block(), path, detail)
    assert not list(path.parent.iterdir())
