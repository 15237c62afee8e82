import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from decoder_server.rigs.voltage import extractor
from decoder_server.rigs.voltage.extractor import Extractor
from decoder_server.rigs.voltage.options import Reference, Signal
from tests.rigs.voltage.signals import (
    BIN,
    RATE_HZ,
    Run,
    features_by_scipy,
    filtered_by_scipy,
    voltage,
)

RAW = voltage(channels=8, common=15)
PLAIN = Run(RAW)


@pytest.mark.parametrize(
    "options",
    [
        {"reference": Reference.NONE},
        {"groups": (5, 3)},
        {"reference": Reference.REGRESSION, "groups": (4,)},
        {"order": 2, "low_hz": 300, "high_hz": 6000, "threshold_uv": -50, "bin_ms": 50},
        {"rate_hz": 24_414.0625},  # a bin is no whole number of samples
        {"rate_hz": 25_000, "order": 3, "bin_ms": 1},
    ],
    ids=str,
)
@pytest.mark.parametrize("dtype", [np.int16, np.float64])
def test_features_are_those_of_scipy(options, dtype):
    run = Run(RAW.astype(dtype), power=True, **options)
    crossings, power = features_by_scipy(RAW, run.recipe)
    assert crossings.sum() > 100
    np.testing.assert_array_equal(run.values[:, :8], crossings)
    np.testing.assert_allclose(run.values[:, 8:], power, rtol=1e-3)


def test_an_average_spans_tiles_and_threads_change_no_bit(monkeypatch):
    raw = voltage(channels=600, seconds=0.1, common=30)
    for reference in (Reference.AVERAGE, Reference.REGRESSION):
        run = Run(raw, power=True, groups=(300,), reference=reference)
        crossings, power = features_by_scipy(raw, run.recipe)
        np.testing.assert_array_equal(run.values[:, :600], crossings)
        np.testing.assert_allclose(run.values[:, 600:], power, rtol=1e-3)
        with monkeypatch.context() as patch:
            patch.setattr(extractor, "THREAD_VALUES", 1)
            spread = Extractor(run.recipe, Signal(RATE_HZ, np.ones(600)), raw.dtype, threads=3)
            np.testing.assert_array_equal([bin.values for bin in spread.push(raw)], run.values)


def test_thresholds_are_a_multiple_of_the_first_seconds_rms():
    rms = np.sqrt(np.mean(filtered_by_scipy(RAW, PLAIN.recipe)[: RATE_HZ // 2] ** 2, axis=0))
    np.testing.assert_allclose(PLAIN.recipe.threshold_uv, -4.5 * rms, rtol=1e-3)


def test_power_in_decibels():
    linear, decibels = (Run(RAW, power=True, db=db).values[:, 8:] for db in (False, True))
    np.testing.assert_allclose(decibels, 10 * np.log10(linear), rtol=1e-6)


@pytest.mark.parametrize("reference", Reference)
def test_packets_change_no_bit(reference):
    raw = RAW[:6000].copy()
    raw[3500:3700, 2] = 32_767
    options = {"power": True, "blank": 0.5, "reference": reference, "learn_s": 0.1}
    whole = Run(raw, **options).values

    @given(st.lists(st.integers(0, len(raw)), max_size=40).map(sorted))
    def check(cuts):
        np.testing.assert_array_equal(Run(raw, cuts, **options).values, whole)

    check()
    np.testing.assert_array_equal(Run(raw, list(range(1, len(raw))), **options).values, whole)


def test_later_samples_change_no_earlier_bin():
    changed = RAW.copy()
    changed[30 * BIN :] = voltage(seed=1)[30 * BIN :]
    np.testing.assert_array_equal(Run(changed).values[:30], PLAIN.values[:30])


def test_regression_takes_off_shared_noise_that_an_average_leaves():
    shared = np.random.default_rng(1).normal(0, 100, (RATE_HZ, 1)) * np.linspace(-1, 2, 32)
    raw = (voltage(32, spikes_hz=0) + shared).astype(np.int16)
    alone = Run(voltage(32, spikes_hz=0), reference=Reference.NONE).recipe.rms_uv
    assert (Run(raw, reference=Reference.REGRESSION).recipe.rms_uv / alone).max() < 1.1
    assert np.median(Run(raw).recipe.rms_uv / alone) > 3


def test_an_artifact_on_most_channels_is_blanked():
    raw = RAW.copy()
    raw[40 * BIN + 100 : 40 * BIN + 130] -= 1500
    options = {"reference": Reference.NONE, "power": True}
    clean, kept = Run(RAW, **options).values[40], Run(raw, **options).values[40]
    blanked = Run(raw, blank=0.5, **options).values[40]
    assert kept[:8].sum() >= clean[:8].sum() + 8 and blanked[:8].sum() <= clean[:8].sum()
    assert np.median(kept[8:] / clean[8:]) > 20 and np.median(blanked[8:] / clean[8:]) < 1.5


def test_after_a_gap_partial_bins_are_left_out_and_a_new_offset_makes_no_spike():
    quiet = voltage(spikes_hz=0)
    recipe = Run(quiet, reference=Reference.NONE, threshold_rms=-6).recipe
    live = Extractor(recipe, Signal(RATE_HZ, np.ones(8)), quiet.dtype)
    bins = live.push(quiet[: 10 * BIN + 17])
    live.restart(20 * BIN + 5)
    bins += live.push(quiet[20 * BIN + 5 :] - 9000)
    assert [bin.seq for bin in bins] == [*range(10), *range(21, 50)]
    assert not any(bin.values.any() for bin in bins)
