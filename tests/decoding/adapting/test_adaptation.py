from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from decoder_server.decoding.adapting.mask import mask
from decoder_server.decoding.adapting.refit import refit
from decoder_server.decoding.adapting.smoothbatch import smooth_batch
from decoder_server.decoding.decoder import load_decoder
from decoder_server.decoding.fitting.intent import turned_to_target
from decoder_server.decoding.fitting.scores import angle_error_deg
from decoder_server.errors import UserError
from tests.decoding.cases import (
    LINEAR,
    approach_speed,
    center_out,
    closed_loop,
    continuous,
    fit,
    fitted,
    reasons,
    score,
    units,
    with_columns,
)
from tests.support import toy_decoder

CELLS = units()
CHANGED = replace(CELLS, slopes_hz=np.vstack([units(seed=5).slopes_hz[:20], CELLS.slopes_hz[20:]]))


@cache
def first(method):
    return fitted("gru") if method == "gru" else fit(center_out(), method)


def skill(decoder, cells=CHANGED):
    return approach_speed(closed_loop(decoder, cells, n_bins=400, seed=99))


def test_refit_turns_the_velocity_to_the_target_and_zeroes_it_there():
    block = closed_loop(first("ole"), CHANGED)
    (velocity,) = turned_to_target([block], speed=50).velocity
    offset = block.target - block.decoded_position
    away = np.linalg.norm(offset, axis=1) > 15
    assert not away.all()
    assert not velocity[~away].any()
    assert angle_error_deg(velocity[away], offset[away]) < 1e-3
    assert np.linalg.norm(velocity[away], axis=1).mean() == pytest.approx(50)


@pytest.mark.parametrize("method", [*LINEAR, "gru"])
def test_refit_recovers_from_changed_tuning(method):
    parent = first(method)
    child = refit(parent, [closed_loop(parent, CHANGED, n_bins=2000)])
    assert (child.parent, child.method, child.info["origin"]) == (parent.id, method, "refit")
    assert skill(child) > (1.15 if method == "gru" else 1.4) * skill(parent)


def test_repeated_refits_do_not_slow_the_cursor():
    decoder, skills = first("kalman"), []
    for seed in range(4):
        decoder = refit(decoder, [closed_loop(decoder, CELLS, seed=seed)])
        skills.append(skill(decoder, CELLS))
    assert skills[-1] > 0.9 * skills[0]


@pytest.mark.parametrize("method", LINEAR)
def test_smooth_batch_recovers_step_by_step(method):
    decoder = first(method)
    for seed in range(6):
        batch = closed_loop(decoder, CHANGED, n_bins=200, seed=seed)
        parent, decoder = decoder, load_decoder(smooth_batch(decoder, batch, 10).to_bytes())
        assert (decoder.parent, decoder.info["origin"]) == (parent.id, "smoothbatch")
    assert skill(decoder) > 1.4 * skill(first(method))


def test_after_one_half_life_the_past_counts_half():
    parent = first("ole")
    batch = with_columns(closed_loop(parent, CELLS, n_bins=200), 0, 10)
    assert smooth_batch(parent, batch, 10).mean[0] == pytest.approx((parent.mean[0] + 10) / 2)
    np.testing.assert_allclose(smooth_batch(parent, batch, 1e8).model.B, parent.model.B, atol=1e-3)


def test_a_batch_with_one_target_keeps_the_other_directions():
    batch = closed_loop(first("ole"), CELLS, n_bins=200, angles_deg=[0])
    assert skill(smooth_batch(first("ole"), batch, 10), CELLS) > 0.8 * skill(first("ole"), CELLS)


@pytest.mark.parametrize("method", LINEAR)
def test_masking_mends_lost_channels(method):
    lost = np.argsort(CELLS.slopes_hz[:, 0])[:6].tolist()
    test = with_columns(continuous(n_bins=500, seed=2), lost, 0)
    assert score(fitted(method), test) < 0.6 < 0.75 < score(mask(fitted(method), lost), test)


def test_masking_from_stored_sums_equals_a_fit_without_the_channels():
    alone, again = mask(fitted("ole"), [3]), mask(fitted("ole"), [3], [continuous()])
    np.testing.assert_allclose(alone.model.B, again.model.B, atol=1e-6)


def test_masks_add_up_and_outlive_adaptation():
    decoder = mask(mask(first("kalman"), [3]), [7])
    batch = closed_loop(decoder, CELLS)
    for child in (decoder, refit(decoder, [batch]), smooth_batch(decoder, batch, 10)):
        assert reasons(child) == {3: "masked", 7: "masked"}
        assert not child.model.B[:, [3, 7]].any()


def test_masking_keeps_what_a_refit_learned():
    adapted = refit(first("ole"), [closed_loop(first("ole"), CHANGED)])
    assert skill(mask(adapted, [3], [center_out()])) > 0.9 * skill(adapted)


def test_a_decoder_built_by_hand_can_be_masked():
    assert not mask(toy_decoder(), [1]).model.B[:, 1].any()


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda d, batch: refit(d, [continuous()]), "needs a target and a cursor"),
        (lambda d, batch: refit(d, [center_out(units(8))]), "8 channels, and the decoder 32"),
        (lambda d, batch: refit(d, [center_out(bin_s=0.1)]), "bins of 0.1 s"),
        (lambda d, batch: refit(d, [batch.take(slice(50))]), "Too few trials"),
        (lambda d, batch: smooth_batch(d, batch, 0), "half_life_s must be"),
        (lambda d, batch: smooth_batch(d, batch.take(slice(5)), 10), "Use a longer batch"),
        (lambda d, batch: smooth_batch(fitted("gru"), batch, 10), "needs a linear method"),
        (lambda d, batch: smooth_batch(toy_decoder(), batch, 10), "does not carry the sums"),
        (lambda d, batch: mask(d, [32]), "no channel 32"),
        (lambda d, batch: mask(d, range(32)), "every channel"),
    ],
)
def test_refusals(action, message):
    with pytest.raises(UserError, match=message):
        action(first("ole"), closed_loop(first("ole"), CELLS, n_bins=100))
