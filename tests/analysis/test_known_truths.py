"""Blocks whose truth is known, and which a careless report would get wrong."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from decoder_server.analysis.lags import fit_lags
from decoder_server.analysis.sections.trajectories import geometric_mean
from decoder_server.analysis.signals import bins_until_rest
from decoder_server.analysis.vectors import vector_bias
from decoder_server.blocks import Block, read_block
from tests.analysis.populations import analyzed, center_out, column, make_units, ring, wandering

BIASED, BLOCKED = "bias the population vector", "drift cannot be told from tuning"
COUNTS_AND_TARGETS = ("position", "velocity")


def said(result):
    return " ".join(result["summary"])


def preferring(angles_deg):
    angles = np.radians(angles_deg)
    preferred = np.column_stack([np.cos(angles), np.sin(angles)])
    units = replace(make_units(len(angles), depth=(15, 16)), preferred=preferred)
    return analyzed(center_out(units, steady=True, bin_s=0.1, without=COUNTS_AND_TARGETS))


def test_a_half_circle_of_preferred_directions_is_no_bias():
    result = preferring(np.arange(40) * 4.5)
    assert result["tuning"]["rayleigh"]["p"] < 0.001
    assert result["population"]["pv"]["fitted"]["error_deg"] < 4
    assert BIASED not in said(result)


def test_two_opposite_lobes_are_a_bias():
    result = preferring(np.add.outer([0, 180], np.linspace(-20, 60, 20)).ravel())
    assert result["tuning"]["rayleigh"]["p"] > 0.5
    assert result["population"]["pv"]["fitted"]["error_deg"] > 20
    assert BIASED in said(result)


def test_the_worst_bias_is_that_of_the_worst_direction():
    depth, preferred = np.array([3.0, 1.0]), np.eye(2)
    directions = ring(3600)
    vectors = directions * depth
    cosines = (vectors * directions).sum(axis=1) / np.linalg.norm(vectors, axis=1)
    shares, worst_deg = vector_bias(depth, preferred)
    assert shares == approx([1, 1 / 3])
    assert worst_deg == approx(np.degrees(np.arccos(cosines.min())), abs=0.01)


@pytest.mark.parametrize("blocked", [True, False])
def test_drift_is_not_passed_off_as_tuning(blocked):
    rng = np.random.default_rng(0)
    order = np.repeat(np.arange(8), 20) if blocked else rng.permutation(160) % 8
    rates = 20 + np.outer(np.linspace(-0.5, 0.5, 160), rng.choice([-3, 3], 64))
    block = Block(rng.poisson(rates), 1.0, trial=np.arange(160), target=ring()[order])
    result = analyzed(block)
    assert result["tuning"]["in_runs"] == blocked == (BLOCKED in said(result))


@pytest.mark.parametrize("blocked", [True, False])
def test_blocked_order_is_seen_in_directions_that_scatter(blocked):
    rng = np.random.default_rng(0)
    order = np.repeat(np.arange(8), 20) if blocked else rng.permutation(160) % 8
    goals = ring()[order] + rng.normal(0, 0.3 * ring().max(), (160, 2))
    block = Block(rng.poisson(20, (160, 8)), 1.0, trial=np.arange(160), target=goals)
    assert analyzed(block)["tuning"]["in_runs"] == blocked


def test_the_hold_on_the_target_does_not_shrink_depths():
    units = make_units(30, lag_s=0.05, depth=(20, 25))
    short, held = (
        column(analyzed(center_out(units, before_s=0.1, after_s=hold_s))["units"], "depth").mean()
        for hold_s in (0.0, 0.6)
    )
    assert held == approx(short, rel=0.1)


def test_a_movement_ends_at_the_target_and_not_at_a_pause_or_on_the_way_back():
    forward = [0, 0, 5, 5, 0, 0, 5, 5, 0.2, -1, 1, -5, -5, -5, -5]
    assert bins_until_rest(np.outer(forward, [0.6, 0.8])) == 8
    assert bins_until_rest(np.zeros((4, 2))) == 4


def test_artifacts_are_named_and_tune_nothing():
    block = center_out(make_units(30, depth=(0, 1e-9), baseline=(2, 5)), without=COUNTS_AND_TARGETS)
    counts = block.counts.copy()
    counts[np.flatnonzero(block.reaching & (block.target[:, 0] > 99))[::12]] = 15
    result = analyzed(replace(block, counts=counts))
    assert "34 bins are artifacts" in " ".join(result["notes"])
    assert result["tuning"]["kinds"]["nondirectional"] >= 26


def test_units_intervals_hold_their_true_lag():
    block = wandering(make_units(200, lag_s=0.1), 40)
    low, high = fit_lags(block.counts / block.bin_s, block.velocity, block.bin_s).interval_s.T
    assert 0.88 < np.mean((low <= 0.1) & (high >= 0.1)) <= 0.99
    assert np.median(high - low) < 0.15


def test_the_geometric_mean_survives_empty_bins_and_signed_channels():
    roots = np.array([[1.0, 0.0, -1.0], [4.0, 2.0, 3.0], [np.nan] * 3])
    means = geometric_mean(roots, np.array([False, False, True]))
    assert means == approx([2, np.sqrt(0.1 * 2), 1])


def test_a_real_day_is_biased_and_has_one_lag_throughout(recordings):
    result = analyzed(read_block(recordings / "days" / "day-30.npz").take(slice(12_000)))
    speed = result["speed"]
    assert result["tuning"]["rayleigh"]["p"] > 0.05 and BIASED in said(result)
    low, high = speed["lag_interval_s"]
    assert 0 < low < speed["vector"]["lag_s"] == speed["lag_s"] < high
    assert len(speed["vector"]["best_lag_interval_s"]) == 2
    assert len(speed["profiles"]["lag_interval_s"]) == 2
    assert BLOCKED not in said(result)
