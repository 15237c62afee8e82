"""Columns and rows that pass for something else, and advice that must not lead astray."""

import numpy as np
import pytest

from decoder_server.blocks.questions import Unanswered
from tests.blocks.known import (
    ACCELERATION,
    BINS,
    COUNTS,
    POSITION,
    TIME,
    TRAINS,
    VELOCITY,
    assert_known,
    padded,
    smooth_noise,
)
from tests.blocks.samples import cells, read, refusal, said, same, save_table, save_v5

TRIAL = np.arange(BINS) // 50
HAND = {"t": TIME, "pos": POSITION}


@pytest.fixture
def mat(tmp_path):
    return lambda **variables: save_v5(tmp_path / "lab.mat", **variables)


def offered(path, **options):
    with pytest.raises(Unanswered) as refused:
        read(path, **options)
    return [choice.flags for question in refused.value.questions for choice in question.choices]


@pytest.mark.parametrize("stated", [{}, {"t": TIME}, {"bin_size": 0.02}])
@pytest.mark.parametrize(
    "position",
    [
        np.c_[3 * TIME, POSITION[:, 1]],
        np.c_[POSITION, 3 * TIME],
        np.c_[TIME, TIME**2][:200],
        np.c_[TIME, 2 * TIME, 3 * TIME],
    ],
)
def test_an_axis_that_rises_evenly_is_no_clock(mat, stated, position):
    rows = len(position)
    stated = {name: value[:rows] if name == "t" else value for name, value in stated.items()}
    block = read(mat(counts=COUNTS[:rows], pos=position, **stated), bin_ms=20)
    same(block.position, position)


@pytest.mark.parametrize("stated", [{}, {"t": TIME}])
def test_a_clock_beside_a_lever(mat, stated):
    path = mat(counts=COUNTS, pos=np.c_[TIME, POSITION[:, 0]], **stated)
    assert_known(read(path, bin_ms=20), POSITION[:, :1])


def test_a_wrong_width_does_not_overrule_a_clock(mat):
    assert "bins of 20 ms" in refusal(mat(counts=np.c_[TIME, COUNTS], pos=POSITION), bin_ms=50)
    assert "bins of 20 ms" in refusal(mat(counts=COUNTS, pos=np.c_[TIME, POSITION]), bin_ms=50)


def test_narrow_bins_beside_a_timed_hand(mat):
    path = mat(counts=COUNTS, t=TIME[4::5], pos=POSITION[4::5])
    assert "if each is 20 ms" in refusal(path, bin_ms=100)
    same(read(path, bin_ms=100, file_bin_ms=20).position, POSITION[4::5])


def test_what_is_no_axis_of_a_named_movement(mat):
    rounding = 0.3 + 3e-8 * (np.arange(BINS) % 2)
    assert_known(read(mat(counts=COUNTS, t=TIME, pos=np.c_[POSITION, rounding])))
    pixels = np.rint(40 * POSITION)
    assert_known(read(mat(counts=COUNTS, t=TIME, pos=np.c_[pixels, TRIAL])), pixels)
    speed_first = np.c_[np.hypot(*VELOCITY.T), VELOCITY]
    assert_known(read(mat(counts=COUNTS, t=TIME, vel=speed_first)), None, VELOCITY)
    button = read(mat(counts=COUNTS, t=TIME, pos=np.c_[POSITION, TRIAL % 2]))
    assert "--map 'position=pos[1:2]'" in said(button)


def test_a_named_velocity_with_its_acceleration(mat):
    path = mat(counts=COUNTS, t=TIME, vel=np.c_[VELOCITY, ACCELERATION])
    assert "--map 'velocity=vel[1:2]'" in offered(path)


def test_a_hand_may_be_a_velocity(mat):
    assert "--map velocity=hand" in offered(mat(counts=COUNTS, t=TIME, hand=VELOCITY))
    assert_known(read(mat(counts=COUNTS, t=TIME, hand=POSITION)))


def test_muscles_are_not_taken_for_the_hand(mat):
    muscles = 5 + np.maximum(10 * smooth_noise(3), 0)
    assert "--map position=none --map velocity=none" in offered(mat(A=COUNTS, B=muscles), bin_ms=20)
    assert "--map velocity=C" in offered(mat(A=COUNTS, B=muscles, C=VELOCITY), bin_ms=20)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_force_that_the_counts_do_not_follow(mat, seed):
    drifting = COUNTS + np.random.default_rng(seed).poisson(np.exp(3 * smooth_noise(8, seed=9)))
    path = mat(A=drifting, B=20 + smooth_noise(2, seed))
    assert "the counts do not follow it" in refusal(path, bin_ms=20)
    assert read(path, bin_ms=20, map={"position": "none", "velocity": "none"}).dims is None


def test_rates_in_the_block_layout_are_pointed_out(tmp_path):
    np.savez(path := tmp_path / "lab.npz", counts=COUNTS * 50, bin_s=0.02)
    assert "give --rates" in said(read(path))
    assert_known(read(path, rates=True), None)


def test_transposed_tables_with_the_row_numbers_of_pandas(tmp_path):
    paths = [tmp_path / "a.csv", tmp_path / "b.csv"]
    for path, rows in zip(paths, (COUNTS.T, POSITION.T), strict=True):
        header = "," + ",".join(map(str, range(BINS)))
        np.savetxt(path, np.c_[: len(rows), rows], "%.12g", ",", header=header, comments="")
    assert_known(read(paths, bin_ms=20))


def test_electrodes_in_lettered_banks_beside_a_span_of_time(tmp_path):
    spans = [f"0 days 00:00:{second:09.6f}" for second in TIME]
    banks = dict(zip(["A1", "A2", "A3", "A4", "B1", "B2", "C1", "C2"], COUNTS.T, strict=True))
    block = read(save_table(tmp_path / "lab.csv", {"time": spans} | banks))
    assert_known(block, None)
    assert block.channel_names == list(banks)


def test_a_velocity_that_is_a_row_short(mat):
    path = mat(counts=COUNTS, pos=POSITION, vel=np.diff(POSITION, axis=0) / 0.02)
    assert_known(read(path, bin_ms=20))


@pytest.mark.parametrize("name", ["counts", "A"])
def test_running_totals(mat, name):
    assert_known(read(mat(**{name: COUNTS.cumsum(axis=0)}, **HAND)))
    already_running = read(mat(**{name: 5000 + COUNTS.cumsum(axis=0)}, **HAND))
    same(already_running.counts, COUNTS[1:])
    same(already_running.position, POSITION[1:])


def test_rates_in_spikes_a_millisecond(mat):
    assert_known(read(mat(rate=COUNTS / 20, **HAND)))


def test_targets_beside_named_counts_are_no_channel(mat):
    assert_known(read(mat(counts=np.c_[COUNTS, 1 + TRIAL * 3 % 8], **HAND)))


def test_numbers_that_name_the_columns_are_no_bin(mat, tmp_path):
    block = read(mat(counts=np.c_[101:109, COUNTS.T], **HAND))
    assert_known(block)
    assert block.channel_names[0] == "101"
    np.savetxt(counts := tmp_path / "a.csv", np.r_[[np.arange(1, 9)], COUNTS], "%d", ",")
    np.savetxt(hand := tmp_path / "b.csv", POSITION, "%.9f", ",", header="0,1", comments="")
    assert_known(read([counts, hand], bin_ms=20))


@pytest.mark.parametrize("rate_hz", [24414.0625, 32000, 40000])
def test_the_sampling_rate_that_is_advised_fits(mat, rate_hz):
    path = mat(spike_times=cells([np.rint(train * rate_hz) for train in TRAINS]), **HAND)
    assert offered(path) == [f"--time-unit {rate_hz}Hz"]
    assert_known(read(path, time_unit=f"{rate_hz}Hz"))


def test_spikes_that_are_saved_in_seconds_and_in_samples(mat):
    samples = cells([np.rint(train * 20_000) for train in TRAINS])
    assert_known(read(mat(spikes={"ts": samples, "times": cells(TRAINS)}, **HAND)))


def test_spike_times_of_two_areas_side_by_side(mat):
    path = mat(m1_spikes=cells(TRAINS[:4]), pmd_spikes=cells(TRAINS[4:]), **HAND)
    assert "--map counts=m1_spikes,pmd_spikes" in offered(path)
    assert_known(read(path, map={"counts": "m1_spikes,pmd_spikes"}))


def test_spike_times_with_an_index(mat):
    ends = np.cumsum([len(train) for train in TRAINS])
    assert_known(read(mat(spike_times=np.concatenate(TRAINS), spike_times_index=ends, **HAND)))


@pytest.mark.parametrize("first", [True, False])
def test_directions_among_the_counts(mat, first):
    labels, counts = np.arange(80) % 4 + 1, COUNTS[:80] + COUNTS[80:160]
    path = mat(A=np.c_[labels, counts] if first else np.c_[counts, labels])
    block = read(path, bin_ms=500, directions="0,90,180,270")
    same(block.counts, counts)
    np.testing.assert_allclose(block.target[:2], [[1, 0], [0, 1]], atol=1e-9)


def test_directions_that_are_called_y(mat):
    path = mat(X=COUNTS[:80] + COUNTS[80:160], y=np.arange(80) % 4)
    block = read(path, bin_ms=500, directions="0,90,180,270")
    np.testing.assert_allclose(block.target[:2], [[1, 0], [0, 1]], atol=1e-9)


def test_spike_times_padded_with_their_last(mat):
    assert_known(read(mat(spikes=np.maximum.accumulate(padded(0)), **HAND)))


@pytest.mark.parametrize("separator", [" ", ","])
def test_a_line_of_spike_times_for_each_unit(mat, tmp_path, separator):
    path = tmp_path / "units.txt"
    path.write_text("\n".join(separator.join(map(str, train)) for train in TRAINS))
    assert_known(read([path, mat(**HAND)], skip_bad=True))
