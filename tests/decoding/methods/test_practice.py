import pytest

from tests.decoding.cases import center_out, continuous, fit, score, units


@pytest.mark.long
def test_a_network_taught_one_rhythm_follows_free_movement():
    """With no practice it scores 0.69, and has a gain of 1.27."""
    cells = units(rate_hz=15)
    decoder = fit(center_out(cells, n_trials=160), "gru", hidden_units=24, epochs=100)
    assert score(decoder, continuous(cells, lead_s=0, n_bins=600)) > 0.75
    assert decoder.info["response"]["gentle_gain"] == pytest.approx(1, abs=0.15)
    assert decoder.info["response"]["half_rise_s"] < 0.09
