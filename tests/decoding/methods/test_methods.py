"""Each method against the truth of a simulation, or against its textbook form."""

import sys
from dataclasses import replace

import numpy as np
import pytest

from decoder_client.wire import Bin
from decoder_server.blocks import Block
from decoder_server.decoding.calibration import calibrate
from decoder_server.decoding.fitting import filters
from decoder_server.decoding.fitting.scores import angle_error_deg, r2, shifted, unit
from decoder_server.decoding.fitting.spaces import HAND_SPACE
from decoder_server.decoding.methods import gru
from decoder_server.decoding.options import FitOptions
from decoder_server.errors import UserError
from decoder_server.stream.pipeline import Pipeline
from tests.decoding.cases import (
    LINEAR,
    SMALL_GRU,
    Units,
    center_out,
    continuous,
    decoded,
    finger_table,
    fit,
    fitted,
    reasons,
    score,
    units,
    with_columns,
)


@pytest.mark.parametrize("weighting", ["rate", "depth", "zscore"])
def test_pv_units_vote_along_their_preferred_directions(weighting):
    block = continuous()
    decoder = fit(block, "pv", weighting=weighting, lead_s=0.1)
    votes = decoder.model.B.T
    assert angle_error_deg(votes, units().slopes_hz) < 5
    divisor = {
        "rate": 1,
        "depth": np.linalg.norm(units().slopes_hz, axis=1),
        "zscore": block.counts.std(axis=0),
    }[weighting]
    lengths = np.linalg.norm(votes, axis=1) * divisor
    assert lengths.std() < 0.08 * lengths.mean()


def test_pv_does_not_take_speed_for_direction():
    block = center_out(angles_deg=[0, 0, 0, 45, 90, 180, 270])  # mostly to the right
    speed = np.linalg.norm(block.velocity, axis=1)
    block = with_columns(block, 0, np.random.default_rng(0).poisson(1 + speed / 20))
    assert reasons(fit(block, "pv", significance=1e-3, lead_s=0))[0].startswith("not tuned")


def test_pv_recovers_each_units_lag():
    rng, cells, lags = np.random.default_rng(0), units(rate_hz=400), np.resize([0, 2, 5], 32)
    velocity = rng.normal(0, 0.6, (3005, 2))
    counts = cells.counts(velocity, 0.05, rng)
    counts = np.column_stack([counts[lag : lag + 3000, i] for i, lag in enumerate(lags)])
    block = Block(counts, 0.05, velocity=velocity[:3000])
    first, second = block.take(slice(2000)), block.take(slice(2000, None))
    decoder = fit(first, "pv", unit_lags=True, lead_s=0)
    assert decoder.info["chosen"]["unit_lags_s"] == pytest.approx(0.05 * lags)
    assert score(decoder, second) > 0.85 > score(fit(first, "pv", lead_s=0), second)


def test_ole_removes_the_bias_of_lopsided_tuning():
    even = units()
    slopes = unit(even.slopes_hz @ [[1, 0.7], [0.7, 1]]) * 0.6 * even.baseline_hz[:, None]
    cells = Units(even.baseline_hz, slopes)
    pv, ole = (fit(continuous(cells), m).info["scores"]["angle_error_deg"] for m in ("pv", "ole"))
    assert ole < 0.7 * pv


def test_ole_without_smoothing_or_penalty_is_least_squares():
    block = continuous()
    block.counts[::200] += 30  # artifacts, which the fit must see as the live guard passes them on
    decoder = fit(block, lead_s=0, smoothing_s=0, regularization=0)
    model = decoder.model
    design = np.column_stack([decoder.guard.bounded(block.counts), np.ones(len(block))])
    expected = np.linalg.lstsq(design, block.velocity)[0].T
    np.testing.assert_allclose(np.column_stack([model.B, model.c]), expected, atol=1e-3)


def test_the_independent_ole_ignores_which_trials_were_recorded_together():
    block = finger_table(units(dims=3))
    by_movement = block.counts.reshape(12, 8, -1)
    shuffled = np.random.default_rng(0).permuted(by_movement, axis=1).reshape(96, -1)
    for covariance, same in (("independent", True), ("full", False)):
        options = {"covariance": covariance, "regularization": 0.01}
        one, other = (fit(b, **options) for b in (block, replace(block, counts=shuffled)))
        assert np.allclose(one.model.B, other.model.B) == same


def test_kalman_has_velocity_and_acceleration_and_an_intercept():
    decoder, test = fitted("kalman"), continuous(n_bins=500, seed=2)
    runner = decoder.model.start()
    states = np.array([runner.step(counts) and runner.state for counts in test.counts])
    change = np.diff(test.velocity, axis=0, prepend=np.nan)
    assert r2(shifted(states[:, 2:], test, decoder.lead_s), change) > 0.3
    raised = fit(replace(continuous(), counts=continuous().counts + 20), "kalman")
    later = decoded(raised, replace(test, counts=test.counts + 20))
    np.testing.assert_allclose(later, decoded(decoder, test), atol=1e-6)


def test_wiener_chooses_a_history_that_reaches_the_signal():
    block = continuous(units(rate_hz=500), lead_s=0.6)
    assert fit(block, "wiener", lead_s=0).info["chosen"]["history_s"] > 0.6


def test_wiener_forgets_what_is_older_than_its_history():
    model = fit(continuous(), "wiener", history_s=0.2).model
    assert np.linalg.matrix_power(model.A, 3).any()
    assert not np.linalg.matrix_power(model.A, 4).any()


@pytest.mark.parametrize("method", LINEAR)
def test_cross_validation_runs_the_live_arithmetic(method):
    block = center_out()
    inputs = np.column_stack([block.counts, np.ones(len(block))])
    at_once = filters.run(fitted(method).model, inputs, np.arange(len(block)) % 16)
    np.testing.assert_allclose(at_once, decoded(fitted(method), block), atol=1e-9)


def test_gru_is_seeded():
    same, other = (fit(continuous(), "gru", seed=seed, **SMALL_GRU) for seed in (0, 1))
    assert np.array_equal(same.model.B, fitted("gru").model.B)
    assert not np.allclose(other.model.B, same.model.B)


def test_gru_stops_early_when_held_out_data_stops_gaining():
    seen, noise = [], replace(continuous(), counts=continuous(seed=9).counts)
    calibrate([noise], FitOptions("gru", hidden_units=16), lambda *report: seen.append(report))
    assert 0 < max(done for done, step in seen if step == "Training the network") < 0.5


def test_gru_is_cancelled_through_its_progress():
    def cancel(fraction, step):
        if step == "Training the network":
            raise InterruptedError

    with pytest.raises(InterruptedError):
        calibrate([continuous()], FitOptions("gru", **SMALL_GRU), cancel)


def test_gru_without_its_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax", None)
    monkeypatch.setattr(gru, "_compiled", gru._compiled.__wrapped__)
    with pytest.raises(UserError, match=r"pip install .*\[gru\]"):
        fit(continuous(), "gru")


@pytest.mark.parametrize("method", LINEAR)
def test_a_decoder_of_discrete_movements_names_them_live(method):
    cells = units(60, dims=3)
    decoder, test = fit(finger_table(cells), method), finger_table(cells, seed=2)
    assert decoder.movements == {name: list(point) for name, point in HAND_SPACE.items()}
    assert decoder.info["scores"]["accuracy"] > 0.85
    pipeline = Pipeline(decoder)
    named = [pipeline.step(Bin(i, row, 0.5), {})["movement"] for i, row in enumerate(test.counts)]
    assert np.mean(named == test.label) > 0.85


def test_movements_take_their_points_from_targets():
    block = center_out(angles_deg=[0, 120, 240])
    label = np.array(["grasp", "point", "pinch"])[np.unique(block.target[:, 1], True, True)[2]]
    with pytest.raises(UserError, match="'grasp' has no point in space"):
        fit(Block(block.counts, block.bin_s, label=label))
    decoder = fit(replace(block, label=label, position=None, velocity=None))
    assert decoder.movements["point"] == pytest.approx([80, 0])


def test_scores():
    truth = np.array([[1.0, 0], [0, 2], [-1, 0], [np.nan, 0]])
    assert r2(truth, truth) == 1
    assert r2(np.zeros((4, 2)), truth) == pytest.approx(-0.25)  # 0 on x, and -0.5 on y
    assert angle_error_deg(np.array([[1, 1], [0, 0], [5, 0], [1, 1]]), truth) == pytest.approx(105)
    block = Block(np.zeros((5, 1)), 0.1, time=np.array([0.1, 0.2, 0.3, 5.1, 5.2]))
    assert shifted(np.arange(1, 6)[:, None], block, 0.1).ravel().tolist() == [0, 1, 2, 0, 4]
