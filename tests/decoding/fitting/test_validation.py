"""A bad decoder is never called good without a word."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.accuracy import load
from benchmarks.days import MINUTE, day_r2, load_day
from decoder_server.blocks import Block
from decoder_server.decoding.calibration import calibrate
from decoder_server.decoding.fitting.scores import angle_error_deg
from tests.decoding.cases import LINEAR, center_out, continuous, decoded, finger_table, fit, units
from tests.decoding.fitting.traps import ONE_SIDE, cut_around_reaches, drifting, mixed, one_sided


def targets_alone(block, offset=0):
    return replace(block, position=None, velocity=None, target=block.target + offset)


@pytest.mark.parametrize("method", LINEAR)
def test_noise_with_targets_to_one_side_is_chance(method):
    for seed in range(2):
        info = fit(one_sided(seed, n_channels=16), method).info
        assert not info["scores"]["better_than_chance"]
        assert "no better than chance" in info["warnings"][-1]
        assert info["scores"]["chance_r2"] == pytest.approx(max(info["scores"]["r2"], 0), abs=0.06)


def test_tuned_units_with_targets_to_one_side_beat_their_chance_level():
    info = fit(one_sided(0, tuned=True)).info
    assert info["scores"]["r2"] > info["scores"]["chance_r2"] + 0.3
    assert info["scores"]["better_than_chance"] and info["warnings"] == []


def test_a_fit_with_a_prior_has_a_chance_level_too():
    block = one_sided(0, tuned=True, n_channels=16)
    scores = calibrate([block], prior=fit(block)).info["scores"]
    assert scores["r2"] > scores["chance_r2"] > 0.2


@pytest.mark.parametrize("walk", [False, True])
@pytest.mark.parametrize("measured", [False, True])
def test_drift_in_blocked_order_is_not_taken_for_tuning(walk, measured):
    info = fit(drifting(0, walk, measured)).info
    assert not info["scores"]["better_than_chance"]
    assert "drift in the rates cannot be told from tuning" in info["warnings"][-1]


def scattered(block):
    """Each reach turned by some 25°, as a hand that is not over-trained does."""
    turn = np.exp(1j * np.radians(25) * np.random.default_rng(0).normal(size=160))[block.trial]
    velocity = block.velocity @ [1, 1j] * turn
    return replace(block, position=None, velocity=np.column_stack([velocity.real, velocity.imag]))


def close_targets(block):
    return replace(targets_alone(block), target=center_out(None, 160, range(0, 91, 15)).target)


def unbroken(block):
    return replace(targets_alone(block), time=None, trial=None)


@pytest.mark.parametrize("disguised", [scattered, close_targets, unbroken])
def test_blocked_order_is_noticed_where_its_runs_are_not_plain(disguised):
    info = fit(disguised(drifting(0, walk=True, measured=True))).info
    assert "drift in the rates cannot be told from tuning" in info["warnings"][-1]


def test_real_tuning_in_blocked_order_is_told_from_drift_by_its_steps(recordings):
    block = replace(load("reach", recordings)[1], position=None, velocity=None)
    assert fit(block).info["scores"]["better_than_chance"]


def test_sound_blocks_get_no_warning():
    in_runs = [center_out(), targets_alone(center_out()), finger_table(units(64, dims=3))]
    for block in [*in_runs, mixed(center_out(), 0), continuous()]:
        assert fit(block).info["warnings"] == []


@pytest.mark.parametrize("angles_deg", [range(0, 360, 45), ONE_SIDE, (0, 120, 240)])
def test_targets_in_pixels_are_taken_from_their_center(angles_deg):
    block = mixed(center_out(angles_deg=angles_deg), 0)
    about_zero, in_pixels = (fit(targets_alone(block, offset)) for offset in (0, [200, 150]))
    assert "the targets' center, (200, 150)" in in_pixels.info["warnings"][0]
    assert about_zero.info["warnings"] == []
    assert angle_error_deg(decoded(in_pixels, block), decoded(about_zero, block)) < 0.01


def test_a_block_for_each_target_shares_one_center():
    block = targets_alone(center_out(), [200, 150])
    blocks = [block.take(block.trial // 5 == target) for target in range(8)]
    assert "(200, 150)" in calibrate(blocks).info["warnings"][0]


def test_scattered_targets_far_from_the_origin_are_questioned():
    block = mixed(center_out(), 0)
    scatter = np.random.default_rng(0).uniform(-40, 40, (40, 2))[block.trial]
    warnings = fit(targets_alone(block, scatter + 100)).info["warnings"]
    assert "directions are taken from the origin" in warnings[0]


def test_a_real_recording_cut_around_its_reaches_warns_of_rest(recordings):
    calibration, test = load("planar", recordings)
    decoder = fit(cut_around_reaches(calibration))
    assert "Calibrate on the uncut recording" in decoder.info["warnings"][0]
    assert day_r2(decoder, test) < decoder.info["scores"]["r2"] - 0.2


def test_a_prior_with_no_weight_does_not_make_up_for_too_little_data(recordings):
    prior = fit(load_day("09", recordings).take(slice(5 * MINUTE)), "pv")
    info = calibrate([load_day("30", recordings).take(slice(MINUTE))], prior=prior).info
    scarce = any(warning.startswith("Too little data") for warning in info["warnings"])
    assert scarce == (info["prior"]["weight"] == 0)


def test_a_short_fit_that_fails_says_too_that_it_was_short():
    rng = np.random.default_rng(0)
    noise = Block(rng.poisson(1, (600, 40)), 0.05, velocity=rng.normal(size=(600, 2)))
    scarce, chance = fit(noise).info["warnings"]
    assert "no better than chance" in chance and scarce.startswith("Too little data: 30 s")


def test_one_real_minute_is_too_little_and_five_are_not(recordings):
    day = load_day("30", recordings)
    assert fit(day.take(slice(MINUTE))).info["warnings"][-1].startswith("Too little data: 60 s")
    assert fit(day.take(slice(5 * MINUTE))).info["warnings"] == []
