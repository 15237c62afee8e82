"""The accuracy that default settings must keep on real recordings."""

import pytest

from benchmarks.accuracy import cursor_angle_deg, disturbed, load, reach_r2
from benchmarks.days import MINUTE, day_r2, load_day, split
from decoder_server.blocks import Block
from decoder_server.decoding.drift import DriftMeter
from decoder_server.decoding.realign import realign
from decoder_server.errors import UserError
from tests.decoding.cases import fit, reasons


@pytest.mark.parametrize(
    ("method", "least"),
    [("pv", 0.37), ("ole", 0.60), ("kalman", 0.62), ("wiener", 0.81), ("gru", 0.93)],
)
@pytest.mark.long
def test_reach(recordings, method, least):
    calibration, test = load("reach", recordings)
    decoder = fit(calibration, method)
    assert reach_r2(decoder, test) >= least
    assert reasons(decoder)[24] == "duplicate of channel 23"
    assert decoder.info["warnings"] == []


def test_cursor_and_its_realignment(recordings):
    calibration, test = load("cursor", recordings)
    decoder = fit(calibration, intent="target")
    undisturbed = cursor_angle_deg(decoder, test)
    assert undisturbed <= 26
    before = []
    for seed in range(3):
        today = disturbed(test, seed)
        mended = realign(decoder, Block(today.counts[:2500], today.bin_s))
        before.append(cursor_angle_deg(decoder, today))
        assert cursor_angle_deg(mended, today) < min(undisturbed + 5, before[-1])
    assert sum(before) / 3 > undisturbed + 5  # or there was nothing to mend


def test_a_real_day_is_mended_with_no_labels(recordings):
    yesterday, _ = split(load_day("00", recordings))
    morning, test = split(load_day("01", recordings))
    decoder = fit(yesterday, "wiener", history_s=0.5, lead_s=0.05, regularization=1.0)
    counts = morning.counts[: 3 * MINUTE]
    meter = DriftMeter.start(decoder)
    meter.add(counts)
    assert day_r2(decoder, test) < 0.2 and "Realign" in meter.warning
    assert day_r2(realign(decoder, Block(counts, morning.bin_s)), test) > 0.38
    with pytest.raises(UserError, match="the decoder's array"):
        realign(decoder, Block(counts[:, ::-1], morning.bin_s))
