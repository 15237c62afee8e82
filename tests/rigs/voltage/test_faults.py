"""A bad channel gives no NaN and no flood, spoils no other, and is named."""

import numpy as np
import pytest

from decoder_server.rigs.voltage.options import Reference
from tests.rigs.voltage.signals import BIN, WAVEFORM, Run, voltage

RAW = voltage(channels=16, common=15)
MOST = 40  # crossings of a channel in this second, which has about 20 spikes of each


def checked(raw, reference):
    run = Run(raw, power=True, db=True, reference=reference)
    assert np.isfinite(run.values).all()
    assert run.values[:, :16].sum(axis=0).max() < MOST
    assert run.values[:, 10:16].sum(axis=0).min() > 8
    return run


@pytest.mark.parametrize("reference", Reference)
@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_channels_that_are_bad_from_the_start(reference, dtype):
    raw = RAW.astype(dtype)
    raw[:, 0], raw[:, 1], raw[:, 2] = 0, 123, 32_767
    raw[:, 3] = np.clip(RAW[:, 3].astype(float) - RAW[:, 3].mean(), -8, 8) * 4095
    raw[:, 5] = raw[:, 4]
    raw[:, 7] = raw[:, 6] + np.random.default_rng(0).integers(-1, 2, len(raw))
    run = checked(raw, reference)
    faults = run.recipe.faults
    assert sorted(faults["flat"] + faults["saturated"]) == [0, 1, 2, 3] and 3 in faults["saturated"]
    assert faults["bridged"] == [4, 5, 6, 7]
    assert not run.values[:, :4].any() and run.values[:, 4:8].sum(axis=0).min() > 8
    assert any("bridged: ch4, ch5, ch6, ch7" in note for note in run.notes)


@pytest.mark.parametrize("reference", Reference)
@pytest.mark.parametrize(
    ("dtype", "value"),
    [(np.int16, 0), (np.int16, -32_768), (np.float32, np.nan), (np.float32, np.inf), (float, 6390)],
)
def test_a_channel_that_fails_for_a_while(reference, dtype, value):
    raw = RAW.astype(dtype)
    raw[30 * BIN + 7 : 35 * BIN + 11, 2] = value
    run, clean = checked(raw, reference), Run(RAW, reference=reference)
    assert not run.values[31:35, 2].any()
    np.testing.assert_array_equal(run.values[38:, :16], clean.values[38:])
    assert run.values[30:38, :16].sum() <= clean.values[30:38].sum() + 2
    assert any("went flat, saturated or not finite: ch2." in note for note in run.notes)


@pytest.mark.parametrize("reference", Reference)
@pytest.mark.parametrize(("dtype", "rail"), [(np.int16, 8191), (np.float32, 6389.6)])
def test_a_channel_that_begins_to_swing_between_rails_of_any_height(reference, dtype, rail):
    raw = RAW.astype(dtype)
    raw[30 * BIN :, 2] = np.random.default_rng(0).normal(0, 3, 20 * BIN).clip(-1, 1) * rail
    run, clean = checked(raw, reference), Run(RAW, reference=reference)
    assert not run.values[30:, 2].any()
    assert run.values[30:, :16].sum() <= clean.values[30:].sum() + 2
    assert any("went flat, saturated or not finite: ch2." in note for note in run.notes)


@pytest.mark.parametrize("reference", Reference)
def test_a_grounded_channel_of_floats_is_flat_and_makes_no_flood_when_it_wakes(reference):
    raw = RAW.astype(np.float32)
    raw[: 30 * BIN, 2] = np.random.default_rng(0).normal(0, 0.2, 30 * BIN)
    assert checked(raw, reference).recipe.faults == {"flat": [2]}


def test_bridged_channels_of_unequal_gain_keep_their_spikes():
    raw = RAW.astype(np.float32)
    raw[:, 11] = raw[:, 10] / 2
    assert checked(raw, Reference.REGRESSION).recipe.faults == {"bridged": [10, 11]}


def test_a_channel_that_drowns_the_average_is_named_with_the_cure():
    raw = RAW.copy()
    raw[:, 2] = np.random.default_rng(0).normal(0, 3000, len(raw))
    (note,) = Run(raw).notes
    assert "noisy: ch2." in note and "--reference regression" in note
    assert not checked(raw, Reference.REGRESSION).notes


def test_a_huge_spike_in_coarse_samples_is_not_saturation():
    raw = RAW / 10
    raw[40 * BIN : 40 * BIN + len(WAVEFORM), 2] += 1000 * WAVEFORM
    run = Run(raw.round().astype(np.int16), reference=Reference.NONE)
    assert run.values[40, 2] and not run.notes


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_dropout_that_the_source_filled_in_is_a_gap(value):
    raw = RAW.astype(np.float32)
    raw[30 * BIN + 7 : 35 * BIN + 11] = value
    run, clean = checked(raw, Reference.NONE), Run(RAW, reference=Reference.NONE)
    assert not {31, 32, 33, 34} & set(run.seqs) and len(run.seqs) >= 44
    assert (run.values[:, :16] <= clean.values[run.seqs]).all()


def test_an_artifact_while_learning_does_not_raise_the_thresholds():
    raw = RAW.copy()
    raw[5000:5300] += np.random.default_rng(0).integers(-5000, 5000, (300, 16), np.int16)
    ratio = Run(raw).recipe.threshold_uv / Run(RAW).recipe.threshold_uv
    assert ratio == pytest.approx(1, abs=0.1)
