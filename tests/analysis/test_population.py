"""Tuning, the population vector and the OLE, recovered from simulated blocks."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from decoder_server.analysis.sphere import angle_deg, random_directions
from decoder_server.blocks import read_block
from decoder_server.decoding.fitting.scores import unit
from decoder_server.decoding.fitting.spaces import HAND_SPACE
from decoder_server.errors import UserError
from tests.analysis.populations import (
    analyzed,
    center_out,
    column,
    finger_movements,
    make_units,
    ring,
)

STILL = ("position", "velocity")
DEEP = make_units(16, depth=(20, 28))


def preferred_error_deg(result, units):
    return angle_deg(column(result["units"], "preferred_direction"), units.preferred).mean()


@pytest.mark.parametrize("dims", [2, 3, 5])
def test_tuning_is_recovered(dims):
    units, axes = make_units(20, dims, depth=(15, 25)), np.vstack([np.eye(dims), -np.eye(dims)])
    block = center_out(units, axes if dims > 3 else None, 20, steady=True, without=STILL)
    result = analyzed(block)
    assert set(column(result["units"], "kind")) == {"tuned"}
    assert column(result["units"], "baseline") == approx(units.baseline, abs=2)
    assert column(result["units"], "depth") == approx(units.depth, abs=3.5)
    assert preferred_error_deg(result, units) < 7


def test_the_vector_shows_the_direction_in_the_delay_and_the_reaction_time():
    units = replace(make_units(40, depth=(20, 20)), preferred=ring(40))
    course = analyzed(center_out(units, delay_s=0.4))["time_course"]
    assert course["delay"]["held_out_error_deg"] < 8
    assert course["delay"]["length"] == approx(40 / 2 * 10, rel=0.1)  # half the depth, then
    assert course["reaction_time"]["held_out_error_deg"] < 12
    assert course["reaction_time"]["duration_s"] == approx(0.34, abs=0.02)
    times, errors = (column(course["delay"]["bins"], k) for k in ("time_s", "held_out_error_deg"))
    assert np.diff(times) == approx(0.02)
    assert errors[times > 0].mean() < 25 < 60 < errors[times < 0].mean()


def test_the_ole_removes_the_bias_of_uneven_preferred_directions():
    units = make_units(40, depth=(15, 25))
    units = replace(units, preferred=unit(units.preferred * [4, 1]))
    found = analyzed(center_out(units, steady=True, without=STILL))["population"]
    assert found["ole"]["held_out"]["error_deg"] < 3 < 10 < found["pv"]["held_out"]["error_deg"]
    assert list(column(found["by_size"], "units")) == [2, 3, 4, 5, 10, 15, 25, 40]
    errors = column(column(found["by_size"], "ole"), "held_out_error_deg")
    assert errors[0] > errors[3] > errors[-1]


def test_held_out_errors_do_not_flatter_noise():
    block = center_out(make_units(300, depth=(0, 0)), repeats=5, without=STILL)
    pv = analyzed(block, alpha=0.3)["population"]["pv"]
    assert pv["fitted"]["error_deg"] < 15
    assert pv["held_out"]["trial_error_deg"] == approx(90, abs=20)


def test_cones_narrow_with_trials_and_the_vector_holds_in_new_directions():
    units = replace(make_units(30, depth=(15, 15)), preferred=ring(30))
    few, many = (
        analyzed(center_out(units, repeats=n, steady=True, without=STILL))["population"]
        for n in (8, 32)
    )
    cones = [column(found["targets"], "cone_deg").mean() for found in (few, many)]
    assert cones[0] / cones[1] == approx(2.3, abs=0.5)
    assert many["new_direction_error_deg"] < 3


def test_a_mirrored_block_pools_with_the_other_arms():
    left = replace(DEEP, preferred=DEEP.preferred * [-1, 1])
    result = analyzed(center_out(DEEP), center_out(left, seed=1), pool=True, mirror=[2])
    assert result["tuning"]["trials"] == 160
    assert preferred_error_deg(result, DEEP) < 5


@pytest.mark.parametrize(
    ("without", "source"),
    [
        (("time", "phase", *STILL), "targets"),
        (("target",), "displacement"),
        (("trial",), "targets"),
        (("trial", "phase", *STILL), "targets"),
        (("trial", "phase", "target"), "pieces"),
    ],
)
def test_directions_come_from_whatever_the_block_has(without, source):
    result = analyzed(center_out(DEEP, without=without))
    assert result["tuning"]["source"] == source
    assert preferred_error_deg(result, DEEP) < 7


def test_jittered_targets_are_grouped_and_scattered_ones_fall_into_sectors():
    jittered = analyzed(center_out(DEEP, jitter=4, center=300.0))["tuning"]
    assert list(column(jittered["directions"], "trials")) == [10] * 8
    directions = random_directions(np.random.default_rng(0), 120, 2)
    scattered = analyzed(center_out(DEEP, directions, 1, without=STILL))
    assert scattered["tuning"]["sectors"]
    assert preferred_error_deg(scattered, DEEP) < 7


def test_the_hand_space_is_recognised_and_beats_random_spaces():
    units = make_units(60, 3, depth=(20, 28))
    result = analyzed(finger_movements(units, repeats=20), alpha=0.01)
    assert preferred_error_deg(result, units) < 14
    votes, spaces = (result["space_tests"][k] for k in ("preferred_directions", "random_spaces"))
    assert votes["p"] == spaces["p"] == approx(1 / 101)
    assert votes["random_error_deg"] == approx(90, abs=10)
    assert votes["snapped_held_out_error_deg"] < 35
    found = result["population"]
    assert votes["held_out_error_deg"] == approx(found["pv_centered"]["held_out"]["error_deg"])
    assert found["ole_offset"]["held_out"]["error_deg"] < found["ole"]["held_out"]["error_deg"]


def test_a_space_that_the_units_ignore_is_no_better_than_random_ones():
    points = random_directions(np.random.default_rng(1), 12, 3).tolist()
    block = finger_movements(make_units(60, 3, depth=(20, 28)))
    tests = analyzed(block, space=dict(zip(HAND_SPACE, points, strict=True)))["space_tests"]
    assert tests["random_spaces"]["p"] > 0.05
    assert tests["random_spaces"]["as_good_angle_deg"] == approx(90, abs=10)


def test_a_space_without_the_blocks_labels_is_refused():
    with pytest.raises(UserError, match="none of the block's labels"):
        analyzed(finger_movements(make_units(5, 3)), space={"up": [0, 1], "down": [0, -1]})


def test_reach_gives_what_is_known_of_it(recordings):
    result = analyzed(*(read_block(recordings / f"reach-{n}.npz") for n in ("calibration", "test")))
    pv, ole = (result["population"][name]["held_out"]["trial_error_deg"] for name in ("pv", "ole"))
    assert ole < 10 < pv < 15
    assert 0.1 < result["speed"]["lag_s"] < 0.15
    assert abs(result["rotations"][0]["angle_deg"]) < 4


def test_cursor_is_tuned_and_its_silent_channels_are_named(recordings):
    result = analyzed(read_block(recordings / "cursor-calibration.npz"))
    assert result["tuning"]["kinds"]["tuned"] > 70
    assert "3 units are silent" in result["summary"][0]
