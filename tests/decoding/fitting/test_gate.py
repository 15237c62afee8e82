"""The gate: what it does to the output, what teaches it, and what cannot."""

from dataclasses import replace

import numpy as np
import pytest

from decoder_server import UserError, decode, read_block
from decoder_server.decoding.fitting.scores import unit
from decoder_server.decoding.methods.table import TABLE
from tests.decoding import cases
from tests.decoding.cases import decoded, fit, score
from tests.decoding.parts import by_hand, gated, subject


def short():
    return by_hand().take(slice(1000))


def speed(velocity):
    return np.linalg.norm(velocity, axis=1)


def rest_speed_ratio(decoder, block, rest):
    gate, plain = (speed(decoded(d, block))[rest] for d in (decoder, replace(decoder, gate=None)))
    return gate.mean() / plain.mean()


def test_it_scales_the_velocity_by_moving_and_keeps_its_direction():
    decoder = replace(gated(), click=None)
    output, plain = decode(short(), decoder), decode(short(), replace(decoder, gate=None))
    assert plain.moving is None and ((output.moving >= 0) & (output.moving <= 1)).all()
    share = decoder.gate.gain * output.moving[:, None]
    np.testing.assert_allclose(output.decoded_velocity, share * plain.decoded_velocity)


def test_it_stills_the_rests_and_spares_the_start_of_a_reach():
    decoder, test = replace(gated(), click=None), by_hand(1)
    plain, moving = replace(decoder, gate=None), speed(test.velocity) > 10
    assert rest_speed_ratio(decoder, test, speed(test.velocity) < 1) < 0.3
    assert score(decoder, test) > score(plain, test) + 0.01
    starts = moving & ~np.roll(moving, 3)
    headways = [(decoded(d, test) * unit(test.velocity))[starts].sum() for d in (decoder, plain)]
    assert headways[0] > 0.85 * headways[1]
    held_out = decoder.info["gate"]
    assert held_out["taught_by"] == "speed" and held_out["r2"] > held_out["r2_ungated"]
    assert decoder.info["scores"]["r2"] == pytest.approx(held_out["r2"], abs=0.002)


@pytest.mark.parametrize(
    "method", [pytest.param(m, marks=[pytest.mark.long] * (m == "gru")) for m in TABLE]
)
def test_every_method_takes_one(method):
    decoder = fit(short(), method, gate=True, **(cases.SMALL_GRU if method == "gru" else {}))
    assert rest_speed_ratio(decoder, by_hand(1), speed(by_hand(1).velocity) < 1) < 0.5


def test_it_learns_from_phases_where_no_speed_is_measured():
    decoder = fit(replace(by_hand(), velocity=None), gate=True, intent="target")
    assert decoder.info["gate"]["taught_by"] == "phases"
    assert rest_speed_ratio(decoder, by_hand(1), speed(by_hand(1).velocity) < 1) < 0.4


def test_it_is_off_unless_asked_for():
    assert fit(short()).gate is None


def test_a_block_with_no_rest_is_refused_with_what_to_collect():
    for block in (cases.continuous(), cases.finger_table(cases.units(dims=3))):
        with pytest.raises(UserError, match=r"too little rest.*Collect a block in which"):
            fit(block, gate=True)


def test_rates_that_say_nothing_of_rest_are_warned_of():
    actor = subject()
    idle = np.array([actor.step({}) for _ in range(len(short()))])
    warnings = fit(replace(short(), counts=idle), gate=True).info["warnings"]
    assert any("can hardly tell rest from movement" in warning for warning in warnings)


def test_small_movements_keep_their_headway():
    decoder, test = replace(gated(), click=None), by_hand(1)
    meant = np.roll(test.velocity, -round(decoder.lead_s / test.bin_s), axis=0)
    share = speed(meant) / np.quantile(speed(meant), 0.95)
    small = (share > 0.16) & (share < 0.3)
    with_gate, without = (
        (decoded(d, test) * unit(meant))[small].sum()
        for d in (decoder, replace(decoder, gate=None))
    )
    assert with_gate > 0.85 * without


def test_on_a_real_hand_it_raises_r2_and_stills_the_rests(recordings):
    day = read_block(recordings / "days" / "day-00.npz")
    decoder, test = fit(day.take(slice(8000)), gate=True), day.take(slice(16_800, 20_000))
    rest = speed(test.velocity) < 0.15 * np.quantile(speed(test.velocity), 0.95)
    assert score(decoder, test) > score(replace(decoder, gate=None), test) + 0.06
    assert rest_speed_ratio(decoder, test, np.roll(rest, -round(decoder.lead_s / 0.05))) < 0.55
