"""The figures in the papers that follow from their own inputs."""

import numpy as np
import pytest
from pytest import approx

from decoder_server.analysis.sphere import angle_deg, rayleigh_test
from decoder_server.analysis.tuning import fit_tuning
from decoder_server.analysis.vectors import population_vector
from decoder_server.decoding.fitting.spaces import HAND_SPACE
from tests.analysis.populations import CUBE, analyzed, column, finger_movements, make_units, ring

B = np.array([6.99, 8.83, -13.07])  # 1986, figure 1


def test_depth_and_preferred_direction_of_the_example_cell():
    tuning = fit_tuning((17.37 + CUBE @ B)[:, None], CUBE)
    assert tuning.baseline[0] == approx(17.37)
    assert tuning.depth[0] == approx(17.25, abs=0.005)
    assert tuning.preferred[0] == approx([0.41, 0.51, -0.76], abs=0.005)


def test_r2_over_eight_direction_means_gives_the_stated_p():
    signal, misfit = CUBE @ B, CUBE.prod(axis=1)  # no cosine can fit the product
    misfit *= np.sqrt((1 / 0.929 - 1) * (signal @ signal) / (misfit @ misfit))
    means = 17.37 + signal + misfit
    tuning = fit_tuning(np.r_[means - 1, means + 1][:, None], np.tile(CUBE, (2, 1)))
    assert tuning.r2[0] == approx(0.929)
    assert tuning.regression_p[0] == approx(0.009, abs=0.0005)


def test_the_angle_in_note_10_with_its_sign_mended():
    movement, vector = np.array([[0.230, 0.780, -0.582], [0.318, 0.822, -0.473]])
    assert angle_deg(movement, vector) == approx(8.3, abs=0.1)


def test_rayleigh_z_of_1039_units_gives_the_stated_p():
    # One unit at 0°, and pairs at ± an angle that makes the resultant √(0.45 N).
    x = (np.sqrt(0.45 * 1039) - 1) / 1038
    pair = [[x, np.sqrt(1 - x**2)], [x, -np.sqrt(1 - x**2)]]
    z, p = rayleigh_test(np.array([[1, 0], *pair * 519]))
    assert (z, p) == (approx(0.45), approx(0.64, abs=0.005))


def test_the_hand_space_has_the_direction_cosines_of_table_2():
    s = np.sqrt(0.5)
    flexion = np.array([[-s, 0, s], [-0.5, -0.5, s], [0, -s, s], [0.5, -0.5, s], [s, 0, s]])
    flexion = np.vstack([flexion, [0, 0, 1]])
    block = finger_movements(make_units(5, 3), repeats=2)
    found = analyzed(block, space="hand")["tuning"]["directions"]
    assert list(column(found, "name")) == [part + way for way in "fe" for part in "12345W"]
    assert column(found, "direction") == approx(np.vstack([flexion, flexion * [1, 1, -1]]))
    assert HAND_SPACE["2e"] == approx((-s, -s, -1))


@pytest.mark.parametrize("count", [3, 8, 897])
def test_even_units_give_a_length_of_half_their_number(count):
    preferred, movement = ring(count), np.array([0.6, -0.8])
    depth, baseline = np.random.default_rng(0).uniform(5, 20, (2, count))
    rates = baseline + depth * (preferred @ movement)
    for constant in (0, 37):
        vector = population_vector(rates + constant, baseline + constant, preferred, depth)
        assert vector == approx(count / 2 * movement)


def test_a_common_rate_leaves_the_vector_alone_and_a_common_gain_scales_it():
    preferred, movement = ring(20), np.array([0.6, -0.8])
    baseline, depth = np.full((2, 20), 10.0)
    change = depth * (preferred @ movement)
    added = population_vector(baseline + change + 37, baseline, preferred, depth)
    scaled = population_vector(baseline + 3 * change, baseline, preferred, depth)
    assert (added, scaled) == (approx(10 * movement), approx(30 * movement))
