from dataclasses import replace

import numpy as np
import pytest

from decoder_server.blocks import Block
from decoder_server.decoding.comparison import compare, ranked
from decoder_server.decoding.options import FitOptions
from decoder_server.errors import UserError
from tests.decoding.cases import LINEAR, SMALL_GRU, continuous, decoded, fit, fitted, units


def test_methods_are_ranked_by_the_scores_that_calibrate_gives():
    decoders = compare([continuous()], LINEAR)
    alone = ranked([fitted(method) for method in LINEAR])
    assert [d.info["scores"] for d in decoders] == [d.info["scores"] for d in alone]
    assert all(decoder.info["cost_per_bin_s"] > 0 for decoder in decoders)


def test_beside_gru_all_are_scored_on_the_same_held_out_fold():
    decoders = compare([continuous()], ["ole", "gru", "ole"], FitOptions(**SMALL_GRU))
    assert [decoder.info["scores"]["bins"] for decoder in decoders] == [400, 400]
    assert not any(decoder.info["warnings"] for decoder in decoders)


@pytest.mark.parametrize("methods", [[], ["ole", "lstm"]])
def test_bad_methods_are_refused_before_any_fit(methods):
    with pytest.raises(UserError, match="pv, ole, kalman"):
        compare([continuous()], methods, progress=lambda *_: pytest.fail("a fit began"))


def scored(method, r2, half_rise_s):
    scores = {"r2": r2, "better_than_chance": r2 > 0.02}
    response = {"half_rise_s": half_rise_s, "gentle_gain": 1.0}
    return replace(fitted("ole"), method=method, info={"scores": scores, "response": response})


@pytest.mark.parametrize(
    ("given", "order", "why"),
    [
        ([("gru", 0.81, 0.08), ("ole", 0.80, 0.09), ("pv", 0.6, 0.05)], "ole gru pv", "simpler"),
        ([("ole", 0.81, 0.30), ("wiener", 0.80, 0.10)], "wiener ole", "quicker"),
        ([("ole", 0.80, 0.30), ("wiener", 0.81, 0.10)], "wiener ole", None),
        ([("ole", 0.70, 0.05), ("gru", 0.80, 0.30)], "gru ole", None),
        ([("pv", 0.015, 0.1), ("ole", 0.03, 0.1)], "ole pv", None),
    ],
)
def test_a_near_tie_goes_to_the_simpler_and_quicker(given, order, why):
    decoders = ranked([scored(*facts) for facts in given])
    assert [decoder.method for decoder in decoders] == order.split()
    reason = decoders[0].info.get("preferred")
    assert reason.endswith(f"it is {why}.") if why else reason is None


@pytest.mark.parametrize("smoothing_s", [0.1, 0.2])
def test_the_response_is_that_of_the_filter(smoothing_s):
    block = continuous(units(rate_hz=200), bin_s=0.02, n_bins=4000)
    decoder = fit(block, smoothing_s=smoothing_s, lead_s=0.0)
    response = decoder.info["response"]
    assert response["half_rise_s"] == pytest.approx(smoothing_s * np.log(2), abs=0.01)
    steady = np.array([30.0, 0.0])
    counts = units(rate_hz=200).counts(
        np.tile(steady / 100, (3000, 1)), 0.02, np.random.default_rng(0)
    )
    true_gain = decoded(decoder, Block(counts, 0.02))[100:, 0].mean() / steady[0]
    assert response["gentle_gain"] == pytest.approx(true_gain, abs=0.1)
