import json

import numpy as np
import pytest

from decoder_server.errors import UserError
from decoder_server.rigs.voltage.options import Reference, Signal
from decoder_server.rigs.voltage.recipe import load_recipe
from tests.rigs.voltage.signals import Run, features_by_scipy, voltage

TODAY, TOMORROW = voltage(common=30), voltage(common=30, seed=1)


@pytest.fixture
def saved(tmp_path):
    Run(TODAY, path=tmp_path / "a.extractor", reference=Reference.REGRESSION, groups=(4,), order=2)
    return tmp_path / "a.extractor"


def test_tomorrow_has_the_thresholds_and_weights_of_today(saved):
    before, run = saved.read_bytes(), Run(TOMORROW, path=saved, bin_ms=50)
    today = Run(TODAY, reference=Reference.REGRESSION, groups=(4,), order=2, bin_ms=50).recipe
    np.testing.assert_array_equal(run.values, features_by_scipy(TOMORROW, today)[0])
    assert saved.read_bytes() == before and not run.notes


def test_a_changed_gain_is_named(saved):
    (note,) = Run(TOMORROW * 4, path=saved).notes
    assert "times that of" in note and "--gain-uv" in note


def test_another_signal_or_option_is_refused(saved):
    with pytest.raises(UserError, match="is for 8 channels at 30000 Hz"):
        Run(TOMORROW[:, :4], path=saved)
    with pytest.raises(UserError, match="has 8 channels at 40000 Hz"):
        Run(TOMORROW, path=saved, rate_hz=40_000)
    with pytest.raises(UserError, match="learnt with --order 2"):
        Run(TOMORROW, path=saved, order=4)


def test_channels_in_another_order_are_refused(saved):
    recipe = load_recipe(saved)
    object.__setattr__(recipe, "names", list("abcdefgh"))
    with pytest.raises(UserError, match="'b' where"):
        recipe.check(Signal(30_000, np.ones(8), list("bacdefgh")), saved)


@pytest.mark.parametrize(
    ("header", "arrays", "why"),
    [
        ({"version": 2}, {}, "format version 2"),
        ({"format": "block"}, {}, "not an extractor file"),
        ({"faults": {"flat": [8]}}, {}, "other channels"),
        ({}, {"weights_1": np.eye(3)}, "wrong shapes"),
        ({}, {"threshold_uv": np.full(8, np.nan)}, "not finite"),
    ],
)
def test_a_damaged_or_newer_file_is_explained(saved, header, arrays, why):
    with np.load(saved) as file:
        stored = dict(file)
    header = json.dumps(json.loads(str(stored["header"])) | header)
    with saved.open("wb") as file:
        np.savez(file, **stored | arrays | {"header": header})
    with pytest.raises(UserError, match=why):
        load_recipe(saved)
