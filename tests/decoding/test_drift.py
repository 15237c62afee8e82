from dataclasses import replace

import numpy as np
import pytest

from decoder_server.decoding.drift import LOWEST_ALARM, DriftMeter, alarm_level
from decoder_server.decoding.realign import realign
from tests.decoding.cases import continuous, fitted, with_columns
from tests.support import toy_decoder

TODAY = continuous(seed=2)
DOUBLED = replace(TODAY, counts=TODAY.counts * np.resize([2, 1], 32))


def metered(decoder, counts, pieces=7):
    meter = DriftMeter.start(decoder)
    for rows in np.array_split(counts, pieces):
        meter.add(rows)
    return meter


@pytest.mark.parametrize("decoder", [fitted("ole"), replace(fitted("ole"), guard=None)])
def test_it_warns_of_drift_and_of_nothing_else(decoder):
    assert metered(decoder, TODAY.counts).warning is None
    assert "Realign" in metered(decoder, DOUBLED.counts).warning
    assert metered(decoder, with_columns(TODAY, [3], 200).counts).warning


def test_realigning_is_the_cure():
    assert metered(realign(fitted("ole"), DOUBLED), DOUBLED.counts).warning is None


def test_the_level_waits_for_data_and_does_not_depend_on_how_it_comes():
    assert metered(fitted("ole"), DOUBLED.counts[:100]).level is None
    whole, cut = (metered(fitted("ole"), DOUBLED.counts, n).level for n in (1, 300))
    assert whole == pytest.approx(cut)
    assert DriftMeter.start(toy_decoder()) is None


def test_an_unsteady_calibration_sets_a_higher_alarm():
    swing = 1 + 0.5 * np.sin(np.linspace(0, 2 * np.pi, len(TODAY)))[:, None]
    assert alarm_level(fitted("ole"), TODAY.counts * swing) > 2 * LOWEST_ALARM
    assert alarm_level(fitted("ole"), continuous().counts) < 1.5 * LOWEST_ALARM
