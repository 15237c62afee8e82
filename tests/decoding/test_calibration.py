from dataclasses import replace

import numpy as np
import pytest

from decoder_server.blocks import Block
from decoder_server.decoding.calibration import calibrate
from decoder_server.decoding.fitting import folds
from decoder_server.decoding.fitting.intent import intended
from decoder_server.decoding.fitting.scores import angle_error_deg
from decoder_server.decoding.options import FitOptions
from tests.decoding.cases import (
    LINEAR,
    center_out,
    continuous,
    decoded,
    fit,
    fitted,
    reasons,
    score,
    units,
)


@pytest.mark.parametrize("method", LINEAR)
@pytest.mark.parametrize("bin_s", [0.02, 0.1])
def test_defaults_suit_other_bin_widths(method, bin_s):
    decoder = fit(continuous(bin_s=bin_s), method)
    assert decoder.bin_s == bin_s
    assert score(decoder, continuous(bin_s=bin_s, seed=2)) > 0.8


@pytest.mark.parametrize("method", ["pv", "ole"])
def test_sixteen_dimensions(method):
    cells = units(48, dims=16, rate_hz=400)
    assert score(fit(continuous(cells), method), continuous(cells, 500, seed=2)) > 0.5


def test_the_lead_is_recovered():
    decoder = fit(continuous(units(rate_hz=500), lead_s=0.2), smoothing_s=0)
    assert decoder.lead_s == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("method", "given"),
    [
        ("pv", {"weighting": "depth", "significance": 0.01, "smoothing_s": 0.3, "sqrt": True}),
        ("ole", {"regularization": 0.7, "smoothing_s": 0.3, "components": 8}),
        ("kalman", {"regularization": 0.7, "smoothing_s": 0.3}),
        ("wiener", {"regularization": 0.7, "history_s": 0.3}),
    ],
)
def test_a_setting_given_by_hand_is_used(method, given):
    decoder = fit(continuous(), method, lead_s=0.05, **given)
    assert decoder.info["chosen"].items() >= given.items()
    assert decoder.lead_s == 0.05
    assert 0.6 < score(decoder, continuous(seed=2)) < score(fitted(method), continuous(seed=2))


def test_an_option_of_another_method_gives_a_warning():
    assert fit(center_out(), history_s=0.2).info["warnings"] == ["history_s has no effect on ole."]


def test_folds_hold_whole_trials_and_every_target():
    block = center_out()  # sorted by target, five trials each
    _, fold = folds.split([block], intended([block], FitOptions()), seed=0)
    assert all(len(set(fold[trial])) == 1 for trial in block.trials())
    for index in range(folds.N_FOLDS):
        assert len(np.unique(block.target[fold == index], axis=0)) == 8


def test_folds_without_trials_are_stretches_of_time():
    block = continuous()
    _, fold = folds.split([block], intended([block], FitOptions()), seed=0)
    assert np.bincount(fold).tolist() == [400] * 5
    assert np.count_nonzero(np.diff(fold)) < 20


def test_several_blocks_are_pooled():
    blocks = [center_out(angles_deg=[0, 180]), center_out(angles_deg=[90, 270], seed=2)]
    decoder = calibrate(blocks)
    assert decoder.info["scores"]["bins"] == sum(map(len, blocks))
    assert score(decoder, center_out(seed=3)) > 0.8


def test_targets_alone_teach_direction_at_the_speed_asked():
    block, test = replace(center_out(), position=None, velocity=None), center_out(seed=2)
    usual, slow = fit(block), fit(block, speed=8)
    assert (usual.info["intent"], usual.info["chosen"]["speed"]) == ("target", pytest.approx(80))
    fast = np.linalg.norm(test.velocity, axis=1) > 100
    assert angle_error_deg(decoded(usual, test)[fast], test.velocity[fast]) < 15
    np.testing.assert_allclose(10 * decoded(slow, test), decoded(usual, test), atol=1e-6)


def test_a_subject_is_given_time_to_react():
    phase = np.repeat(["hold", "reach", "rest"], [5, 40, 15])
    target = np.where(phase == "reach", 1.0, np.nan)
    (meant,) = intended(
        [Block(np.ones((60, 1)), 0.02, phase=phase, target=target)], FitOptions()
    ).velocity
    np.testing.assert_array_equal(
        meant[:, 0], np.repeat([0, np.nan, 1, np.nan, 0], [5, 10, 30, 5, 10])
    )


def test_velocity_is_derived_from_position():
    decoder = fit(replace(center_out(), velocity=None))
    assert decoder.info["intent"] == "velocity"
    assert score(decoder, center_out(seed=2)) > 0.8


def test_the_same_seed_gives_the_same_decoder():
    assert np.array_equal(fit(continuous()).model.B, fitted("ole").model.B)


def test_channels_can_be_excluded():
    decoder = fit(center_out(), exclude=[4])
    assert reasons(decoder) == {4: "excluded by request"}
    assert not decoder.model.B[:, 4].any()


@pytest.mark.parametrize("method", ["pv", "ole"])
def test_thousands_of_channels(method):
    cells = units(1100, rate_hz=10)
    decoder = fit(continuous(cells, 400), method)
    assert score(decoder, continuous(cells, 200, seed=2)) > 0.9
    assert len(decoder.to_bytes()) < 2e6


def test_progress_only_rises_and_ends_at_one():
    seen = []
    calibrate([center_out()], progress=lambda fraction, step: seen.append(fraction))
    assert len(seen) > 5
    assert seen == sorted(seen)
    assert seen[-1] == 1
