import numpy as np
import pytest

from decoder_server.decoding.calibration import calibrate
from decoder_server.errors import UserError
from decoder_server.simulation import Subject, simulated_block

REST = {"phase": "rest"}


def reach(target):
    return {"phase": "reach", "target": target, "position": np.zeros(len(target)), "radius": 12}


def counts(subject, scene, bins):
    return np.array([subject.step(scene) for _ in range(bins)])


@pytest.mark.parametrize("dims", [2, 3])
def test_the_default_population_is_modest(dims):
    subject = Subject(dims=dims)
    tuned = subject.depth_hz > 0
    assert (len(tuned), tuned.sum()) == (96, 72)
    assert 5 <= subject.baseline_hz.min() < subject.baseline_hz.max() <= 40
    assert np.median(subject.depth_hz[tuned]) <= 10
    rayleigh_z = 96 * np.sum(subject.preferred.mean(axis=0) ** 2)
    assert rayleigh_z > 3  # unevenly spread, at p < 0.05


def test_rates_follow_the_model_with_poisson_and_shared_noise():
    subject = Subject(1)
    seen = counts(subject, reach([0, 80]), 8000)[50:]
    expected_hz = subject.baseline_hz + subject.depth_hz * (subject.preferred[:, 1] + 0.25)
    assert seen.mean(axis=0) / 0.02 == pytest.approx(np.maximum(expected_hz, 0), abs=2)
    assert np.median(seen.var(axis=0) / seen.mean(axis=0)) == pytest.approx(1, abs=0.05)
    slow = seen.reshape(-1, 10, 96).sum(axis=1)
    independent_limit = (1 + np.sqrt(96 / len(slow))) ** 2  # Marchenko and Pastur
    assert np.linalg.eigvalsh(np.corrcoef(slow.T))[-1] > 1.5 * independent_limit


def test_it_acts_on_a_view_200_ms_old():
    subject = Subject()
    counts(subject, reach([80, 0]), 10)
    assert not subject.intent.any()
    subject.step(REST)
    assert subject.intent[0] > 0 == subject.intent[1]


def test_a_seed_gives_the_same_spikes():
    first, again, other = (counts(Subject(seed), REST, 20) for seed in (3, 3, 4))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("dims", [2, 3])
def test_drift_has_the_stated_spread_after_a_minute(dims):
    still, drifting = Subject(dims=dims), Subject(dims=dims, drift_deg=20, drift_hz=2)
    counts(drifting, REST, 3000)
    turns_deg = np.degrees(np.arccos((still.preferred * drifting.preferred).sum(axis=1)))
    assert np.sqrt(np.mean(turns_deg**2)) == pytest.approx(20, rel=0.2)
    assert np.std(drifting.baseline_hz - still.baseline_hz) == pytest.approx(2, rel=0.2)


def test_channels_are_lost_on_time():
    seen = counts(Subject(lost_channels=19, lost_after_s=10), REST, 1000)
    assert seen[:500].any(axis=0).all()
    assert np.flatnonzero(~seen[501:].any(axis=0)).tolist() == Subject().lose(19)


@pytest.mark.parametrize(
    "bad", [{"dims": 4}, {"lopsided": 2}, {"lost_channels": 97}, {"drift_hz": float("nan")}]
)
def test_a_bad_trait_is_named(bad):
    with pytest.raises(UserError, match=f"{next(iter(bad))} must be from"):
        Subject(**bad)


@pytest.mark.parametrize("dims", [2, 3])
def test_an_offline_block_calibrates(dims):
    block = simulated_block(24, Subject(dims=dims))
    assert (len(block.trials()), block.dims) == (24, dims)
    assert np.nanmean(block.success) == 1
    assert calibrate([block]).info["scores"]["r2"] > 0.5


@pytest.mark.parametrize("cue", [{"click": True}, reach([0, 0]) | {"select": "click"}])
def test_it_clicks_with_a_pattern_of_its_own_once_it_sees_the_cue(cue):
    subject = Subject(delay_s=0.1)
    counts(subject, cue, 5)
    assert not subject.clicking
    change_hz = counts(subject, cue, 1000).mean(axis=0) / 0.02 - subject.baseline_hz
    assert subject.clicking
    assert np.corrcoef(change_hz, subject.click_hz)[0, 1] > 0.9


def test_an_offline_block_can_hold_clicks_and_long_rests():
    block = simulated_block(2, click=True, rest_s=1)
    on_target = np.linalg.norm(block.target - block.position, axis=1) <= 12
    assert np.array_equal(block.click, on_target) and np.sum(block.phase == "rest") == 100
    assert simulated_block(1).click is None
