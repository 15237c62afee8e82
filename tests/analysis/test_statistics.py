"""The statistics against SciPy and statsmodels, and against their nominal levels."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.spatial.transform import Rotation
from statsmodels.regression.linear_model import OLS, WLS
from statsmodels.stats.anova import anova_lm

from decoder_server.analysis.anova import group_means, one_way_anova, two_way_anova
from decoder_server.analysis.rotation import describe_rotation, fit_rotation
from decoder_server.analysis.sphere import (
    correlation_p,
    equal_area,
    random_directions,
    rayleigh_test,
    spherical_correlation,
)
from decoder_server.analysis.tuning import fit_tuning
from decoder_server.analysis.vectors import field_correlation, ole_vectors
from decoder_server.decoding.fitting.scores import unit
from tests.analysis.populations import CUBE, cone_coverage, ring


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_group_means_of_flags_are_shares():
    flags = np.array([[True], [True], [True], [False]])
    assert group_means(flags, np.zeros(4, int)).item() == 0.75


def test_one_way_anova_matches_scipy(rng):
    groups = rng.integers(6, size=70)
    rates = rng.normal(size=(70, 4)) + 0.2 * groups[:, None]
    expected = stats.f_oneway(*(rates[groups == group] for group in range(6))).pvalue
    assert one_way_anova(rates, groups) == approx(expected)


def test_two_way_anova_matches_statsmodels_on_uneven_cells(rng):
    region, direction = rng.integers(3, size=200), rng.integers(8, size=200)
    rate = rng.normal(size=200) + 0.2 * region + 0.04 * region * direction
    data = pd.DataFrame({"rate": rate, "region": region, "direction": direction})
    table = anova_lm(OLS.from_formula("rate ~ C(region) * C(direction)", data).fit(), typ=2)
    p = two_way_anova(rate[:, None], region, direction)
    found = [p[effect][0] for effect in ("region", "direction", "interaction")]
    assert found == approx(list(table["PR(>F)"])[:3])


@pytest.mark.parametrize("over_means", [True, False])
def test_tuning_matches_statsmodels(rng, over_means):
    groups = rng.integers(8, size=60)
    rates = rng.normal(20 + CUBE[groups] @ [3, -2, 1], 3)[:, None]
    tuning = fit_tuning(rates, CUBE[groups], groups, over_means=over_means)
    design = np.column_stack([np.ones(8), CUBE])
    means = [rates[groups == group].mean() for group in range(8)]
    model = WLS(means, design, np.bincount(groups)) if over_means else OLS(rates, design[groups])
    fit = model.fit()
    assert np.r_[tuning.baseline, tuning.coefficients[0]] == approx(fit.params)
    assert np.r_[tuning.baseline_se, tuning.coefficients_se[0]] == approx(fit.bse)
    assert (tuning.r2[0], tuning.regression_p[0]) == approx((fit.rsquared, fit.f_pvalue))


def test_the_three_kinds_of_unit_and_a_floor_at_zero(rng):
    m = np.tile(ring(), (20, 1))
    shapes = np.column_stack([2 + 9 * m[:, 0], 20 + 9 * m[:, 0] * m[:, 1], np.full(160, 20)])
    tuning = fit_tuning(rng.normal(shapes), m)
    assert list(tuning.kind) == ["tuned", "directional", "nondirectional"]
    assert tuning.predict(np.array([[1, 0], [-1, 0]]))[:, 0] == approx([11, 0], abs=0.4)


def test_flat_units_pass_the_anova_at_its_level(rng):
    tuning = fit_tuning(rng.poisson(10, (80, 4000)).astype(float), np.tile(ring(), (10, 1)))
    assert np.mean(tuning.kind != "nondirectional") == approx(0.05, abs=0.012)


@pytest.mark.parametrize(("dims", "trials"), [(2, 8), (3, 8), (3, 40)])
def test_a_95_percent_cone_covers_the_truth_95_percent_of_the_time(dims, trials):
    assert cone_coverage(dims, trials, 400) == approx(0.95, abs=0.03)


def test_ole_solves_the_papers_equations(rng):
    means, noise = rng.normal(20, 5, (8, 30)), rng.uniform(1, 9, 30)
    w = means - means.mean(axis=0)
    expected = np.linalg.solve(np.diag(noise) + w.T @ w / 8, w.T @ CUBE / 8)
    assert ole_vectors(means, CUBE, noise) == approx(expected)
    assert ole_vectors(means, CUBE, np.diag(noise)) == approx(expected)


def test_ole_with_the_full_noise_covariance_is_least_squares(rng):
    groups = np.tile(np.arange(8), 20)
    rates = CUBE[groups] @ rng.normal(size=(3, 10)) + rng.normal(size=(160, 10)).cumsum(axis=1)
    means = group_means(rates, groups)
    noise = np.cov(rates - means[groups], rowvar=False, bias=True)
    expected = np.linalg.lstsq(rates - rates.mean(axis=0), CUBE[groups])[0]
    assert ole_vectors(means, CUBE, noise) == approx(expected)


def test_field_correlation_is_pearsons_in_one_dimension_and_a_cosine_under_a_turn(rng):
    a, b = rng.normal(size=(2, 50, 1))
    assert field_correlation(a, a + b) == approx(stats.pearsonr(a[:, 0], (a + b)[:, 0]).statistic)
    assert field_correlation(ring(12), 5 + 3 * np.roll(ring(12), 2, axis=0)) == approx(0.5)


@pytest.mark.parametrize("dims", [2, 3])
def test_rayleigh_rejects_uniform_directions_at_its_level(rng, dims):
    p = [rayleigh_test(sample)[1] for sample in random_directions(rng, 1500, 50, dims)]
    assert np.mean(np.less(p, 0.05)) == approx(0.05, abs=0.015)
    assert rayleigh_test(unit(rng.normal(1, 1, (50, dims))))[1] < 1e-4


def test_spherical_correlation_tells_turns_reflections_and_chance_apart(rng):
    a, other = random_directions(rng, 2, 60, 3)
    turned = Rotation.from_rotvec([0.3, -1, 0.5]).apply(a)
    assert spherical_correlation(a, turned) == approx(1)
    assert spherical_correlation(a, turned * [-1, 1, 1]) == approx(-1)
    assert correlation_p(a, turned, rng, 199) == 1 / 200
    assert correlation_p(a, other, rng, 199) > 0.05


@pytest.mark.parametrize("flip", [1, -1])
def test_the_rotation_is_scipys_and_never_a_reflection(rng, flip):
    a = random_directions(rng, 40, 3)
    b = unit(Rotation.from_rotvec([0.2, 0.1, 0.7]).apply(a) + rng.normal(0, 0.3, a.shape))
    b *= [flip, 1, 1]
    assert fit_rotation(a, b) == approx(Rotation.align_vectors(b, a)[0].as_matrix())


def test_angles_are_about_x_then_z_then_y_by_the_right_hand_rule(rng):
    a = random_directions(rng, 40, 3)
    turn = Rotation.from_euler("XZY", [7.7, 37.1, -4.9], degrees=True)
    found = describe_rotation(a, turn.apply(a), rng, 100)
    assert [found[f"about_{axis}_deg"] for axis in "xzy"] == approx([7.7, 37.1, -4.9])
    x_to_y = describe_rotation(a, a[:, [1, 0, 2]] * [-1, 1, 1], rng, 100)
    assert (x_to_y["angle_deg"], x_to_y["about_z_deg"]) == approx((90, 90))


def test_a_rotations_interval_covers_the_truth(rng):
    turn, hits = Rotation.from_euler("z", 20, degrees=True), []
    for a in random_directions(rng, 150, 60, 3):
        b = unit(turn.apply(a) + rng.normal(0, 0.3, a.shape))
        low, high = describe_rotation(a, b, rng, 200)["about_z_interval_deg"]
        hits.append(low < 20 < high)
    assert np.mean(hits) == approx(0.95, abs=0.05)


def test_the_projection_keeps_areas_equal(rng):
    radii = np.linalg.norm(equal_area(random_directions(rng, 5000, 3)), axis=1)
    assert stats.kstest(radii**2, "uniform").pvalue > 0.01


def test_a_trace_of_a_cosine_in_many_trials_is_not_cosine_tuning():
    rng = np.random.default_rng(0)
    angles = rng.uniform(0, 2 * np.pi, 2000)
    two_lobes = 8 * np.cos(2 * angles) + 2 * np.cos(angles)
    rates = rng.normal(20 + np.c_[two_lobes, 2 * np.cos(angles)], 5)
    sectors = (angles // (np.pi / 4)).astype(int)
    tuning = fit_tuning(rates, np.c_[np.cos(angles), np.sin(angles)], sectors, over_means=False)
    assert (tuning.regression_p < 1e-6).all()
    assert tuning.kind.tolist() == ["directional", "tuned"]
