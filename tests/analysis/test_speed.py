"""Lags, speed and neural trajectories, recovered from simulated blocks."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.ndimage import gaussian_filter1d

from decoder_server.analysis.channels import channel_groups
from decoder_server.analysis.lags import fit_lags
from decoder_server.analysis.signals import low_pass, movement_span
from decoder_server.analysis.sphere import angle_deg
from decoder_server.analysis.vectors import neural_trajectory
from decoder_server.errors import UserError
from tests.analysis.populations import analyzed, center_out, column, make_units, ring, wandering

LAGS_S = {"M1": 0.145, "PMd": 0.19, "EMG": 0.065}


@pytest.fixture(scope="module")
def groups():
    units = make_units(60, depth=(16, 22), speed_depth=10)
    lag_s = np.repeat(list(LAGS_S.values()), 20)
    units = replace(units, lag_s=lag_s, preferred=np.tile(ring(20), (3, 1)))
    names = [f"{group}_{i}" for group in LAGS_S for i in range(20)]
    result = analyzed(replace(center_out(units, repeats=25, before_s=0.4), channels=names))
    assert column(result["units"], "lag_s") == approx(lag_s, abs=0.02)
    return result["speed"]["groups"]


def test_each_group_has_its_own_lag_by_every_measure(groups):
    assert list(column(groups, "name")) == list(LAGS_S)
    for records in (groups, column(groups, "vector"), column(groups, "profiles")):
        assert column(records, "lag_s") == approx(list(LAGS_S.values()), abs=0.01)
    best_s = column(column(groups, "vector"), "best_lag_s")
    assert best_s == approx(list(LAGS_S.values()), abs=0.01)


def test_neural_trajectories_follow_the_hand(groups):
    vector = groups[0]["vector"]
    assert vector["held_out"]["correlation"] > 0.97
    assert vector["held_out"]["speed_r"] > 0.9
    assert vector["geometric_mean"]["held_out"]["correlation"] > 0.97
    neural, hand = (np.array(vector[f"{whose}_trajectories"]) for whose in ("neural", "hand"))
    assert hand[:, -1] == approx(100 * ring(), abs=4)
    assert np.linalg.norm(neural - hand, axis=2).max() < 20


def test_profiles_follow_speed_and_fall_with_the_angle(groups):
    profiles = groups[0]["profiles"]
    assert len(profiles["time_s"]) == 25
    assert profiles["r2"] > 0.95
    means = column(profiles["directional"], "profile")[:, 12:18].mean(axis=1)
    assert (np.diff(means) < 0).all()


def test_speed_acts_as_a_gain(groups):
    slopes = np.mean([column(group["gain"], "slope") for group in groups], axis=0)
    assert slopes[0] > slopes[2] > 0 > slopes[4]


@pytest.mark.parametrize(("lag_s", "bin_s"), [(-0.08, 0.02), (0, 0.05), (0.23, 0.005)])
def test_the_model_is_recovered_from_continuous_movement(lag_s, bin_s):
    units = make_units(15, lag_s=lag_s, speed_depth=8)
    block = wandering(units, 100, bin_s, stretch=2)
    lags = fit_lags(block.counts / bin_s, block.velocity, bin_s)
    speed = np.linalg.norm(block.velocity, axis=1).mean()
    assert lags.common_lag_s(np.arange(15)) == approx(lag_s, abs=0.01)
    assert lags.coefficients[:, 1].mean() * speed == approx(8, abs=1)
    assert angle_deg(lags.coefficients[:, 2:], units.preferred).mean() < 7


def test_tightly_cut_trials_do_not_bias_the_lag():
    units = make_units(30, lag_s=0.14)
    block = center_out(units, repeats=30, before_s=0.1, after_s=0, hold_s=0, without=["velocity"])
    assert analyzed(block)["speed"]["lag_s"] == approx(0.14, abs=0.01)


def test_a_lag_beyond_the_search_is_flagged():
    result = analyzed(wandering(make_units(10, lag_s=0.33)))
    assert result["speed"]["lag_at_limit"]
    assert column(result["units"], "lag_at_limit").all()
    assert "limit of the search" in " ".join(result["summary"])


def test_smooth_noise_does_not_seem_to_follow_the_hand():
    velocity = wandering(make_units(1)).velocity
    noise = np.random.default_rng(0).normal(size=(len(velocity), 200))
    assert np.mean(fit_lags(gaussian_filter1d(noise, 4, axis=0), velocity, 0.02).p < 0.05) < 0.07


def test_the_low_pass_keeps_slow_waves_in_phase_and_drops_fast_ones():
    slow, fast = np.sin(2 * np.pi * np.array([2, 40])[:, None] * np.arange(400) * 0.005)
    assert low_pass(slow + fast, 0.005)[40:-40] == approx(slow[40:-40], abs=0.01)


def test_movement_starts_and_ends_at_15_percent_of_peak_speed():
    assert movement_span(np.array([0, 0, 0.3, 1, 0.3, 0])) == approx((2, 5))


def test_vectors_add_tip_to_tail():
    path = neural_trajectory(np.array([[10.0, 0], [0, 20]]), 0.1)
    assert path == approx(np.array([[0, 0], [1, 0], [1, 2]]))


def test_groups_take_numbers_ranges_names_and_patterns():
    names = ["a", "b", "c", "emg1", "emg2"]
    found = channel_groups(names, {"M1": "0-1, c", "EMG": "emg*"})
    assert {name: list(own) for name, own in found.items()} == {"M1": [0, 1, 2], "EMG": [3, 4]}
    with pytest.raises(UserError, match="no channel is '3-5'"):
        channel_groups(names, {"M1": "3-5"})
