"""A short block with an earlier decoder to start from."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.days import MINUTE, day_r2, load_day, split
from decoder_server.blocks import Block
from decoder_server.decoding.adapting.anchor import ANCHOR
from decoder_server.decoding.adapting.mask import mask
from decoder_server.decoding.adapting.smoothbatch import smooth_batch
from decoder_server.decoding.calibration import calibrate
from decoder_server.decoding.decoder import load_decoder
from decoder_server.decoding.options import METHODS, FitOptions
from decoder_server.decoding.realign import realign
from decoder_server.errors import UserError
from tests.decoding import cases
from tests.decoding.cases import Units, continuous, fit, fitted, reasons, score, units

_CHANGE = np.random.default_rng(5).uniform(0.1, 0.6, 32)  # rates have fallen overnight
TODAY = Units(units().baseline_hz * _CHANGE, units().slopes_hz * _CHANGE[:, None])


def out_and_back(seed):
    """Eight seconds of today, which end where they began."""
    rng = np.random.default_rng(seed)
    out = cases.wandering(80, 2, 0.05, rng)
    velocity = np.vstack([out, -out[::-1]])
    counts = TODAY.counts(np.roll(velocity, -2, axis=0), 0.05, rng)
    return Block(counts, 0.05, velocity=100 * velocity)


SHORT, TEST = out_and_back(3), continuous(TODAY, n_bins=600, seed=4)


@pytest.mark.parametrize("method", METHODS)
def test_a_short_block_mends_a_stale_prior(method):
    prior = fitted(method)
    child = load_decoder(calibrate([SHORT], prior=prior).to_bytes())
    assert (child.method, child.parent, child.info["prior"]["id"]) == (method, prior.id, prior.id)
    assert 0 < child.info["prior"]["weight"] <= 1
    assert score(child, TEST) > max(score(prior, TEST) + 0.1, 0.65)


@pytest.mark.long
def test_a_real_minute_is_far_better_with_yesterday(recordings):
    before, _ = split(load_day("00", recordings))
    calibration, test = split(load_day("01", recordings))
    minute = calibration.take(slice(MINUTE))
    child = calibrate([minute], prior=fit(before, "kalman"))
    assert day_r2(child, test) > max(day_r2(fit(minute, "kalman"), test) + 0.03, 0.3)


@pytest.mark.parametrize(
    ("was", "options"),
    [("kalman", {}), ("gru", {}), ("ole", {"smoothing_s": 0.06}), ("ole", {"components": 12})],
)
def test_a_prior_of_another_shape_teaches_too(was, options):
    child = calibrate([SHORT], FitOptions("ole", **options), prior=fitted(was))
    assert options.items() <= child.info["chosen"].items()
    assert score(child, TEST) > score(fit(SHORT, **options), TEST)


def test_the_child_is_in_the_unit_of_today():
    short, test = (replace(b, velocity=b.velocity / 1000) for b in (SHORT, TEST))
    assert score(calibrate([short], prior=fitted("ole")), test) > score(fit(short), test)


def test_a_grandchild_still_knows_what_only_the_first_was_taught():
    decoder = fitted("wiener")
    for seed in (5, 6, 7):
        decoder = calibrate([out_and_back(seed)], prior=decoder)
    young = calibrate([out_and_back(7)], prior=fit(out_and_back(6), "wiener"))
    assert score(decoder, TEST) > score(young, TEST)


@pytest.mark.parametrize("method", ["ole", "wiener"])
@pytest.mark.parametrize("seed", range(3))
def test_a_useless_prior_gets_no_weight(method, seed):
    block = continuous(n_bins=600, seed=3)
    block = replace(block, counts=np.random.default_rng(seed).permutation(block.counts, axis=1))
    child = calibrate([block], prior=fitted(method))
    assert child.info["prior"]["weight"] == 0
    assert any("prior was given no weight" in warning for warning in child.info["warnings"])
    np.testing.assert_array_equal(child.model.B, fit(block, method).model.B)


@pytest.mark.parametrize(
    ("block", "reason"),
    [
        (continuous(units(n=20), n_bins=200), "prior has 32 channels, and the block 20"),
        (continuous(n_bins=400, bin_s=0.02), "prior has bins of 0.05 s, and the block 0.02 s"),
        (continuous(units(dims=3), n_bins=200), "prior has 2 dimensions, and the block 3"),
    ],
)
def test_a_misfit_is_refused_with_the_reason(block, reason):
    with pytest.raises(UserError, match=reason):
        calibrate([block], prior=fitted("ole"))


def test_channels_are_matched_by_name_and_masks_stay():
    names = np.array([f"m1-{i}" for i in range(32)])
    prior = mask(replace(fitted("ole"), channels=names.tolist()), [5])
    order = np.arange(31, 0, -1)
    block = replace(SHORT, counts=SHORT.counts[:, order], channels=names[order])
    child = calibrate([block], prior=prior)
    assert reasons(child) == {0: "missing from a block", 5: "masked"}
    assert any("m1-0 is missing" in warning for warning in child.info["warnings"])
    assert score(child, replace(TEST, channels=names)) > 0.7


def test_a_child_that_learns_from_labels_is_the_new_anchor():
    realigned = realign(fitted("ole"), Block(TEST.counts, TEST.bin_s))
    batch = cases.closed_loop(realigned, TODAY, n_bins=200)
    for child in (calibrate([SHORT], prior=realigned), smooth_batch(realigned, batch, 10)):
        assert ANCHOR not in child.extras
        assert child.extras["drift_alarm"] != realigned.extras["drift_alarm"]
        assert score(child, TEST) > 0.6


def test_cut_trials_to_one_side_have_a_chance_level_with_a_prior_too():
    block = cases.center_out(TODAY, n_trials=12, angles_deg=(0, 45, 90))
    child = calibrate([block], prior=fit(cases.center_out(angles_deg=(0, 45, 90))))
    assert child.info["prior"]["weight"] > 0
    assert child.info["scores"]["r2"] > child.info["scores"]["chance_r2"]
