"""MATLAB files of both generations, in layouts that labs have published."""

import re

import numpy as np
import pytest
import scipy.sparse

from tests.blocks.samples import (
    BINS,
    COUNTS,
    TIME,
    cells,
    hand,
    read,
    refusal,
    said,
    same,
    save_v5,
    save_v73,
    structs,
    trains,
)

TRIALS = [slice(0, 30), slice(30, 70), slice(70, 120)]
FAST = np.arange(601) / 250


@pytest.fixture(params=[save_v5, save_v73], ids=["v5", "v7.3"])
def save(request, tmp_path):
    return lambda **variables: request.param(tmp_path / "lab.mat", **variables)


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_continuous_arrays_in_nested_structs(save, turn):
    neural = {"spikes": turn(COUNTS * 1.0), "binSize": 0.02}
    kinematics = {"handPos": turn(hand(TIME)), "eyePos": turn(hand(-TIME))}
    block = read(save(data={"neural": neural, "kin": kinematics, "monkey": "J"}))
    same(block.counts, COUNTS)
    same(block.position, hand(TIME))
    assert (block.bin_s, block.counts.dtype) == (0.02, np.uint8)
    assert re.search("counts of 5 channels from data.neural.spikes", said(block))
    assert re.search("ignored .*data.kin.eyePos", said(block))


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_an_element_a_trial(save, turn):
    trials = [
        {"trialId": 10 + i, "spikes": turn(COUNTS[t]), "pos": turn(hand(TIME[t])), "target": [i, 9]}
        for i, t in enumerate(TRIALS)
    ]
    block = read(save(trial=structs(trials)), bin_ms=20)
    same(block.counts, COUNTS)
    same(block.position, hand(TIME))
    assert block.trials() == block.stretches() == TRIALS
    assert (block.trial[-1], *block.target[-1]) == (12, 2, 9)


def test_a_cell_a_trial(save):
    counts, velocity = (cells([a[t] for t in TRIALS]) for a in (COUNTS, hand(TIME)))
    block = read(save(counts=counts, vel=velocity, dt=0.02, targetAngle=[0, 90, 180]))
    same(block.counts, COUNTS)
    same(block.velocity, hand(TIME))
    same(block.target[[0, 30, 70]], [[1, 0], [0, 1], [-1, 0]])


def test_an_array_for_each_brain_area(save):
    trials = [
        {"M1_spikes": COUNTS[t, :3], "PMd_spikes": COUNTS[t, 3:], "bin_size": 0.02, "idx_go_cue": 4}
        for t in TRIALS
    ]
    path = save(td=structs(trials))
    assert "td.M1_spikes or td.PMd_spikes" in refusal(path)
    block = read(path, map={"counts": "td.M1_spikes,td.PMd_spikes"})
    same(block.counts, COUNTS)
    assert block.phase[32:34].tolist() == ["hold", "reach"]


@pytest.mark.parametrize("axes", [(0, 1, 2), (2, 1, 0), (2, 0, 1)])
def test_trials_bins_and_channels_in_one_array(save, axes):
    counts, position = (a.reshape(4, 30, -1).transpose(axes) for a in (COUNTS, hand(TIME)))
    path = save(spikes=counts, pos=position, t=TIME[:30], direction=[1, 2, 1, 2])
    assert "--axes" in refusal(path)
    block = read(path, axes=",".join(np.array(["trials", "bins", "channels"])[list(axes)]))
    same(block.counts, COUNTS)
    same(block.position, hand(TIME))
    same(block.target[0], hand(TIME[[29, 89]]).mean(axis=0))
    assert (len(block.trials()), block.bin_s) == (4, 0.02)


def test_a_sparse_raster_of_milliseconds(save):
    raster = np.random.default_rng(0).random((5, 8000)) < 0.05
    path = save(raster=scipy.sparse.csc_array(raster * 1.0))
    assert "--file-bin-ms 1" in refusal(path, bin_ms=20)
    same(read(path, file_bin_ms=1, bin_ms=20).counts, raster.T.reshape(-1, 20, 5).sum(axis=1))


def test_cells_of_spike_times(save):
    block = read(save(spike_times=cells(trains(), (-1, 1)), vels=hand(FAST), vel_times=FAST))
    same(block.counts, COUNTS)
    same(block.velocity, hand(TIME))


def test_an_element_a_unit(save):
    units = structs([{"times": train, "depth": 1.5} for train in trains()])
    path = save(units=units, pos=hand(FAST))
    assert "--kinematics-hz" in refusal(path)
    block = read(path, kinematics_hz=250)
    same(block.counts, COUNTS)
    same(block.position, hand(TIME))


def test_electrodes_by_sorted_units(save):
    at = 100 + FAST
    spikes = cells([*trains(start_s=100), np.zeros((0, 0))], (2, 3)).reshape(3, 2).T
    path = save(spikes=spikes, t=at, cursor_pos=hand(at), finger_pos=np.ones((601, 3)))
    assert "--map position=cursor_pos" in refusal(path)
    block = read(path, map={"position": "cursor_pos"})
    same(block.counts, COUNTS)
    same(block.position, hand(100 + TIME))


def test_spike_times_within_each_trial(save):
    trials = [{"spikeTimes": cells([1000 * s for s in trains(COUNTS[t])])} for t in TRIALS]
    path = save(R=structs(trials))
    assert "--time-unit ms" in refusal(path)
    same(read(path, time_unit="ms").counts, COUNTS)


def test_two_vectors_of_spikes(save):
    units = np.repeat(np.arange(5), COUNTS.sum(axis=0))
    same(read(save(spike_times=np.concatenate(trains()), spike_clusters=units)).counts, COUNTS)


def test_map_settles_two_candidates_and_picks_columns(save):
    path = save(a=COUNTS, b=COUNTS + 1, kin=np.hstack([hand(TIME), hand(-TIME)]))
    assert re.search("(?s)counts could be a or b.*--map counts=a.*--map counts=b", refusal(path))
    block = read(path, bin_ms=20, map={"counts": "a[1,3:5]", "velocity": "kin(:,3:4)"})
    same(block.counts, COUNTS[:, [0, 2, 3, 4]])
    same(block.velocity, hand(-TIME))
    assert "There are: a, b, kin" in refusal(path, map={"counts": "c"})
    assert "column 6 of 5" in refusal(path, map={"counts": "a[6]"})


def test_a_nearly_square_array_needs_its_orientation(save):
    path = save(counts=COUNTS[:6])
    assert "--channels-in" in refusal(path, bin_ms=20)
    same(read(path, bin_ms=20, channels_in="rows").counts, COUNTS[:6].T)


def test_movement_of_another_length_is_refused(save):
    message = refusal(save(counts=COUNTS, pos=hand(TIME[:100])), bin_ms=20)
    assert f"pos has 100 rows and no times, beside {BINS} bins" in message


def test_octaves_text_format(tmp_path):
    (tmp_path / "lab.mat").write_text("# Created by Octave\n# name: counts\n")
    assert "save it again with -v7" in refusal(tmp_path / "lab.mat")
