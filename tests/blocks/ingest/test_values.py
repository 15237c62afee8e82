"""Files whose names mislead or say nothing, and whose values say what they hold."""

import numpy as np
import pytest

from decoder_server.blocks import read_block
from tests.blocks.known import (
    ACCELERATION,
    BINS,
    COUNTS,
    POSITION,
    SPIKE_TIMES,
    SPIKE_UNITS,
    TIME,
    TRAINS,
    VELOCITY,
    assert_known,
    padded,
    smooth_noise,
)
from tests.blocks.samples import (
    add_position,
    cells,
    new_nwb,
    read,
    refusal,
    said,
    same,
    save_nwb,
    save_table,
    save_v5,
)

FLAT = np.zeros((BINS, 1))


@pytest.fixture
def mat(tmp_path):
    return lambda name="lab.mat", **variables: save_v5(tmp_path / name, **variables)


@pytest.fixture
def nwb(tmp_path):
    def save(trains=TRAINS, timestamps=TIME, position=POSITION, trials=0):
        file = new_nwb(trains)
        if position is not None:
            add_position(file, data=position, timestamps=timestamps)
        for start in range(trials):
            file.add_trial(float(start), start + 1.0)
        return save_nwb(tmp_path / "lab.nwb", file)

    return save


@pytest.mark.parametrize("named", [{}, {"spike_time": "spikes[1]", "unit": "spikes[2]"}])
def test_a_matrix_with_a_row_a_spike(mat, named):
    path = mat(spikes=np.c_[SPIKE_TIMES, SPIKE_UNITS], pos=POSITION, t=TIME)
    assert_known(read(path, map=named))


@pytest.mark.parametrize("filler", [0, np.nan, -1, -999])
@pytest.mark.parametrize("as_is", [False, True])
def test_padded_spike_times_are_never_counts(mat, filler, as_is):
    assert_known(read(mat(spike_times=padded(filler), pos=POSITION, t=TIME), as_is=as_is))


@pytest.mark.parametrize("rate_hz", [None, 50])
def test_a_clock_in_the_movement_is_no_axis(mat, rate_hz):
    path = mat(spike_times=cells(TRAINS), pos=np.c_[TIME, POSITION], vel=np.c_[TIME, VELOCITY])
    assert_known(read(path, kinematics_hz=rate_hz), velocity=VELOCITY)


@pytest.mark.parametrize("clock", [TIME, TIME * 1000])
def test_a_clock_in_the_counts_is_no_channel(mat, clock):
    block = read(mat(counts=np.c_[clock, COUNTS], pos=POSITION, bin_size=0.02))
    assert_known(block)
    same(block.time, TIME)


def test_a_clock_is_found_in_every_format(nwb, tmp_path):
    assert_known(read(nwb(position=np.c_[TIME, POSITION])))
    names = [*(f"ch{i}" for i in range(9)), "pos1", "pos2", "pos3"]
    table = dict(zip(names, np.c_[TIME * 1000, COUNTS, TIME, POSITION].T, strict=True))
    assert_known(read(save_table(tmp_path / "lab.csv", table), bin_ms=20))


def test_a_steady_axis_is_no_clock_where_there_is_one(mat):
    position = np.c_[3 * TIME, POSITION[:, 1]]
    assert_known(read(mat(counts=COUNTS, time=TIME, pos=position)), position)


@pytest.mark.parametrize(
    "counts",
    [
        np.tile([1, 2, 3, 4], (100, 1)),
        np.arange(160).reshape(40, 4),
        (np.arange(100)[:, None] + np.arange(4)) % 5,
        np.random.default_rng(0).poisson([3, 30, 70], (100, 3)),
        np.random.default_rng(0).poisson([0.02, 0.2], (100, 2)),
    ],
)
def test_counts_that_happen_to_be_sorted_stay_counts(mat, counts):
    arc = np.c_[np.sin(TIME), np.cos(TIME)][: len(counts)]
    block = read(mat(counts=counts, pos=arc), bin_ms=20)
    same(block.counts, counts)
    same(block.position, arc)


def test_large_well_tuned_counts_are_no_movement(mat):
    counts = np.c_[
        COUNTS, np.random.default_rng(0).poisson(60 + 50 * np.sin(TIME[:, None] + [0, 1]))
    ]
    same(read(mat(A=counts), bin_ms=20).counts, counts)


def test_band_power_beside_counts_is_kept(mat, tmp_path):
    features = np.c_[COUNTS, 5 + smooth_noise(8)]
    same(read(mat(counts=features), bin_ms=20, as_is=True).counts, features)
    np.savez(tmp_path / "block.npz", counts=features, bin_s=0.02)
    same(read(tmp_path / "block.npz").counts, features)


def test_movement_among_the_counts(mat):
    assert_known(read(mat(M=np.c_[COUNTS[:, :4], POSITION, COUNTS[:, 4:]]), bin_ms=20))


def test_names_that_are_exchanged(mat):
    assert_known(read(mat(counts=COUNTS, t=TIME, pos=VELOCITY, vel=POSITION)), velocity=VELOCITY)


def test_sampling_rates_that_the_file_states(mat):
    samples = cells([np.rint(train * 24_414) for train in TRAINS])
    assert_known(read(mat(spike_times=samples, fs=24_414, t=TIME, pos=POSITION)))
    from_zero = np.r_[POSITION[:1], POSITION]
    assert_known(read(mat(spike_times=cells(TRAINS), fs=24_414, kin_fs=50, pos=from_zero)))


@pytest.mark.parametrize("back_s", [15, 1])
def test_a_spike_clock_that_steps_back(nwb, back_s):
    trains = [np.where(train > 15, train - back_s, train) for train in TRAINS]
    assert "the spike clock steps back" in refusal(nwb(trains))


def test_merged_units_are_no_restart(nwb):
    assert_known(read(nwb([np.r_[train[::2], train[1::2]] for train in TRAINS])))


def test_spikes_in_milliseconds_beside_seconds(nwb):
    slow = [1000 * train for train in TRAINS]
    assert_known(read(nwb(slow)))
    assert "--time-unit ms" in refusal(nwb(slow, position=None))
    with_trials = nwb(slow, position=None, trials=30)
    assert "--time-unit ms" in refusal(with_trials)
    assert_known(block := read(with_trials, time_unit="ms"), position=None)
    same(block.trial, np.arange(BINS) // 50)
    assert "the times of trials/id" not in said(block)


def test_busy_channels_in_milliseconds(nwb):
    busy = np.sort(np.random.default_rng(0).uniform(0, 30_000, (4, 4500)))  # 150 spikes/s
    assert "--time-unit ms" in refusal(nwb(busy, position=None))
    assert len(read(nwb(busy))) == BINS


def test_spikes_that_end_long_before_the_hand(nwb):
    assert "one unit of time" in said(read(nwb([train / 60 for train in TRAINS])))


def test_spikes_and_hand_that_are_both_in_milliseconds(nwb):
    hand = np.repeat(POSITION, 2, axis=0)
    path = nwb([1000 * train for train in TRAINS], np.arange(1, 3001) * 10.0, hand)
    assert "--time-unit ms" in refusal(path)
    assert_known(read(path, time_unit="ms"))


@pytest.mark.parametrize("rate_hz", [None, 50])
def test_a_lost_timestamp_does_not_close_a_gap(nwb, rate_hz):
    kept = np.r_[:500, 599:BINS]
    timestamps = np.where(kept == 100, np.nan, TIME[kept])
    block = read(nwb(timestamps=timestamps, position=POSITION[kept]), kinematics_hz=rate_hz)
    assert np.flatnonzero(np.isnan(block.position[:, 0])).tolist() == list(range(501, 599))
    same(block.position[599:], POSITION[599:])
    assert "left out 1 of its samples" in said(block)


@pytest.mark.parametrize("z", [7, np.nan])
def test_an_axis_that_never_varies(mat, z):
    moves = {"handPos": np.c_[POSITION, FLAT + z].T, "handVel": np.c_[VELOCITY, FLAT * z].T}
    block = read(mat(time=TIME, spikes=COUNTS.T, **moves))
    assert_known(block, velocity=VELOCITY)
    assert "left out axis 3 of position" in said(block)


@pytest.mark.parametrize("odd", [False, True])
def test_a_struct_of_many_signals(mat, odd):
    events = np.sort(np.random.default_rng(0).uniform(0, 30, 90))
    fields = {
        "timeframe": TIME,
        "emgguide": np.array(["FCR", "ECR", "FCU", "ECU", "EDC", "FDS"]),
        "emgdatabin": np.abs(smooth_noise(6)),
        "forcedatabin": 9 * POSITION + smooth_noise(2, seed=2),
        "spikeguide": np.array([f"ee{i}u1" for i in range(8)]),
        "neuronIDs": np.c_[1:9, np.ones(8)],
        "spikeratedata": COUNTS * 50.0,
        "smoothedrate": COUNTS * 10 + np.abs(smooth_noise(8)),
        "accelbin": ACCELERATION,
        "velocbin": np.c_[VELOCITY, np.hypot(*VELOCITY.T)],
        "cursorposbin": POSITION,
        "words": np.c_[events, np.arange(90) % 3 * 16],
        "trialtable": np.c_[events[::3], events[1::3], events[2::3], np.arange(30) % 8],
        "stim": np.zeros((0, 0)),
    }
    fields = {f"q{'abcdefghijklmn'[i]}" if odd else k: v for i, (k, v) in enumerate(fields.items())}
    assert_known(read(mat(binnedData=fields)), velocity=VELOCITY)


def test_two_bare_matrices(mat):
    assert_known(read(mat(A=COUNTS, B=POSITION), bin_ms=20))
    assert_known(read(mat(A=COUNTS, B=VELOCITY), bin_ms=20), None, VELOCITY)
    assert_known(read(mat(neural=COUNTS, vels_binned=VELOCITY), bin_ms=20), None, VELOCITY)
    both = np.c_[VELOCITY, POSITION]
    assert_known(read(mat(rate=COUNTS, kin=both), bin_ms=20), velocity=VELOCITY)


def test_a_velocity_beside_its_acceleration_is_no_position(mat):
    path = mat(A=COUNTS, B=VELOCITY, C=ACCELERATION)
    assert "--map velocity=B" in refusal(path, bin_ms=20)
    assert_known(read(path, bin_ms=20, map={"velocity": "B"}), None, VELOCITY)


def test_two_files_both_transposed(mat, tmp_path):
    assert_known(read([mat("a.mat", A=COUNTS.T), mat("b.mat", B=POSITION.T)], bin_ms=20))
    np.savetxt(counts := tmp_path / "a.csv", COUNTS.T, "%d", ",")
    np.savetxt(hand := tmp_path / "b.csv", POSITION.T, "%.9f", ",")
    assert_known(read([counts, hand], bin_ms=20))
    np.savez(tmp_path / "both.npz", counts=COUNTS.T, position=POSITION.T, bin_s=0.02)
    assert_known(read(tmp_path / "both.npz"))


def test_counts_stand_for_their_own_spike_times(mat):
    path = mat(spikes=cells(TRAINS), spike_counts=COUNTS, time=TIME, pos=POSITION)
    assert_known(read(path))


def test_a_column_that_is_named_is_no_channel(mat):
    labels = np.random.default_rng(0).integers(1, 5, BINS)
    block = read(mat(M=np.c_[COUNTS, labels]), bin_ms=20, map={"target_label": "M[9]"})
    same(block.counts, COUNTS)


@pytest.mark.parametrize("name", ["planar-calibration", "days/day-00", "days/day-34"])
@pytest.mark.parametrize("field", ["position", "velocity"])
def test_real_movement_needs_no_name(recordings, tmp_path, name, field):
    real = read_block(recordings / f"{name}.npz").take(slice(4000))
    np.savez(tmp_path / "lab.npz", A=real.counts[:, :48], B=getattr(real, field))
    same(getattr(read(tmp_path / "lab.npz", bin_ms=50), field), getattr(real, field))
