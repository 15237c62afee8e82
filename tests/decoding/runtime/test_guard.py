"""Nothing that an array does on a bad day may throw the cursor."""

from dataclasses import replace

import numpy as np
import pytest

from decoder_server.decoding.fitting.bounds import measure_guard
from tests.decoding.cases import LINEAR, continuous, decoded, fit, fitted, score, with_columns

TODAY = continuous(n_bins=300, seed=2)


def top_speed(decoder, block):
    return np.linalg.norm(decoded(decoder, block), axis=1).max()


def burst(channels, value):
    counts = TODAY.counts.astype(float)
    counts[100:140, channels] = value
    return replace(TODAY, counts=counts)


@pytest.mark.parametrize("method", LINEAR)
@pytest.mark.parametrize("value", [12, 40, 1e29])
def test_neither_a_burst_nor_an_artifact_throws_the_cursor(method, value):
    decoder = fitted(method)
    usual = top_speed(decoder, TODAY)
    assert top_speed(decoder, burst([0, 1, 2], value)) < 1.5 * usual
    assert top_speed(decoder, burst(slice(None), value)) < 1.1 * usual


def test_a_channel_that_was_nearly_silent_may_wake():
    block = continuous()
    decoder = fit(with_columns(block, 0, np.arange(len(block)) % 700 == 0), "wiener")
    for value in (1, 2, 30):
        assert score(decoder, with_columns(TODAY, 0, value)) > score(fitted("wiener"), TODAY) - 0.1


def test_artifacts_in_calibration_do_not_widen_the_bounds():
    counts = continuous().counts
    spoiled = counts.copy()
    spoiled[::100] = 60
    clean, guard = measure_guard(counts, False), measure_guard(spoiled, False)
    assert guard.bound == pytest.approx(clean.bound, rel=0.03)
    assert np.array_equal(np.flatnonzero(guard.artifacts(spoiled)), np.arange(0, len(counts), 100))


@pytest.mark.parametrize("unit", [1, 50, 1e-6])
def test_a_single_spike_is_within_bounds_in_any_unit(unit):
    counts = np.random.default_rng(0).poisson(0.005, (3000, 16)).clip(0, 1) * unit
    spike = unit * np.eye(16)[0]
    bounded, flagged = measure_guard(counts, False).apply(spike)
    assert bounded == pytest.approx(spike, abs=1e-9 * unit) and not flagged


def test_a_bin_alone_is_bounded_as_it_is_among_others():
    guard, counts = fitted("ole").guard.without([4]), burst([0, 1], 40).counts
    alone, flags = zip(*map(guard.apply, counts), strict=True)
    assert np.array(alone) == pytest.approx(guard.bounded(counts))
    assert np.flatnonzero(flags).tolist() == list(range(100, 140))
