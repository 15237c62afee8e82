from dataclasses import replace

import numpy as np
import pytest

from decoder_server.blocks import Block
from decoder_server.decoding.adapting.lineage import linear_method
from decoder_server.decoding.calibration import calibrate
from decoder_server.decoding.fitting import knowledge
from decoder_server.decoding.fitting.validation import chance_warnings
from decoder_server.decoding.options import METHODS, FitOptions
from decoder_server.errors import UserError
from tests.decoding.cases import (
    LINEAR,
    SMALL_GRU,
    center_out,
    continuous,
    fit,
    fitted,
    reasons,
    score,
    units,
    with_columns,
)

BLOCK, TEST = continuous(), continuous(n_bins=500, seed=2)


@pytest.mark.parametrize("method", METHODS)
def test_useless_channels_and_unknown_kinematics_calibrate(method):
    block = with_columns(with_columns(BLOCK, [0, 1, 2], [0, 7, np.nan]), 9, BLOCK.counts[:, 8])
    velocity = BLOCK.velocity.copy()
    velocity[300:500] = velocity[::50, 0] = np.nan
    decoder = fit(replace(block, velocity=velocity), method, **SMALL_GRU)
    expected = {0: "silent", 1: "constant", 2: "not finite", 9: "duplicate of channel 8"}
    assert reasons(decoder).items() >= expected.items()
    assert not decoder.model.B[:, list(expected)].any()
    assert score(decoder, TEST) > 0.75


@pytest.mark.parametrize("method", LINEAR)
def test_more_channels_than_bins(method):
    cells = units(100)
    decoder = fit(center_out(cells, n_trials=8, bin_s=0.1), method)
    assert decoder.info["scores"]["bins"] < decoder.n_channels
    assert score(decoder, center_out(cells, bin_s=0.1, seed=2)) > 0.7


def test_a_tracking_glitch_is_left_out():
    velocity = BLOCK.velocity.copy()
    velocity[700:702] = [[1e5, 0], [-1e5, 0]]
    decoder = fit(replace(BLOCK, velocity=velocity))
    assert decoder.info["warnings"][0].startswith("2 bins where the position jumps")
    assert score(decoder, TEST) > 0.9


def test_bins_with_nan_counts_are_left_out():
    counts = BLOCK.counts.astype(float)
    counts[[5, 900], 3] = np.nan
    decoder = fit(replace(BLOCK, counts=counts))
    assert decoder.info["warnings"][0].startswith("2 bins with counts that are NaN")
    assert score(decoder, TEST) > 0.9


@pytest.mark.parametrize("method", METHODS)
def test_a_decoder_no_better_than_chance_says_so(method):
    decoder = fit(replace(BLOCK, counts=continuous(seed=9).counts), method, **SMALL_GRU)
    assert not decoder.info["scores"]["better_than_chance"]
    assert "no better than chance" in decoder.info["warnings"][-1]


def test_short_unrelated_recordings_seldom_pass_for_a_decoder():
    parts = [continuous(n_bins=400, seed=seed) for seed in range(100, 116)]
    decoders = [fit(replace(BLOCK.take(slice(400)), counts=part.counts)) for part in parts]
    assert sum(decoder.info["scores"]["better_than_chance"] for decoder in decoders) <= 1


def test_a_good_score_on_few_trials_is_called_unproven():
    scores = {"better_than_chance": False, "r2": 0.7}
    assert "too little was held out to tell" in chance_warnings(scores)[0]


@pytest.mark.parametrize(
    ("blocks", "options", "message"),
    [
        ([], {}, "no bins"),
        ([center_out(n_trials=3)], {}, "Too few trials: 3 .* at least 5"),
        ([BLOCK.take(slice(10))], {}, "Only 10 bins"),
        ([center_out(angles_deg=[0, 180])], {}, r"span only 1 of the 2 .* along \(0, 1\)"),
        ([center_out(angles_deg=[45])], {"intent": "target"}, "span only 1 of the 2"),
        ([replace(BLOCK, velocity=BLOCK.velocity[:, [0, 0]])], {}, "span only 1 of the 2"),
        ([Block(BLOCK.counts, 0.05)], {}, "nothing to learn from"),
        ([Block(BLOCK.counts, 0.05)], {"intent": "velocity"}, "needs a measured position"),
        ([BLOCK], {"intent": "target"}, "needs targets"),
        ([with_columns(BLOCK, slice(None), 0)], {}, "No channel can be used: all are silent"),
        ([BLOCK, continuous(units(8))], {}, "number of channels: 8 and 32"),
        ([BLOCK, continuous(bin_s=0.1)], {}, "bin width: 0.05 and 0.1"),
        ([BLOCK, continuous(units(dims=3))], {}, "dimensions: 2 and 3"),
        ([BLOCK], {"exclude": [32]}, "no channel 32"),
        ([center_out()], {"lead_s": 1}, "longer than the trials"),
    ],
)
def test_what_is_missing_is_named(blocks, options, message):
    with pytest.raises(UserError, match=message):
        calibrate(blocks, FitOptions(**options))


@pytest.mark.parametrize(
    "options",
    [
        {"method": "lstm"},
        {"lead_s": -0.1},
        {"smoothing_s": float("nan")},
        {"regularization": "1"},
        {"epochs": 1.5},
        {"sqrt": "yes"},
        {"exclude": [-1]},
        {"seed": None},
    ],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(UserError, match=f"^{next(iter(options))} must be"):
        FitOptions(**options)


def test_a_fit_too_large_for_memory_is_refused_before_it_starts():
    counts = np.broadcast_to(np.uint8(0), (len(BLOCK), 50_000))
    with pytest.raises(UserError, match=r"GB of memory.*--history-s.*--components"):
        fit(replace(BLOCK, counts=counts), "wiener", components=40_000)


@pytest.mark.parametrize(
    ("name", "factor", "message"), [("xx", -1, "does not converge"), ("xy", np.nan, "unstable")]
)
def test_a_fit_that_fails_gives_the_reason(name, factor, message):
    decoder = fitted("ole")
    sums, inputs = knowledge.stored_moments(decoder), knowledge.stored_inputs(decoder)
    with pytest.raises(UserError, match=message):
        broken = sums | {name: factor * sums[name]}
        linear_method(decoder).build(broken, inputs, decoder.bin_s, 2)
