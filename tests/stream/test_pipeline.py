"""The pure step: gaps, shaping, assist, tracking and swaps."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from decoder_client.wire import Bin, WireError
from decoder_server.stream.events import TaskEvents
from decoder_server.stream.pipeline import Pipeline
from decoder_server.stream.settings import Settings
from tests.support import toy_decoder

COUNTS = np.array([1, 0, 2, 1])
REACH = {"trial": 0, "phase": "reach", "target": [10.0, 0.0]}


def direct(**settings):
    """A pipeline whose decoder's velocity is the two counts themselves."""
    decoder = toy_decoder(channels=2, keep=0)
    return Pipeline(
        replace(decoder, model=replace(decoder.model, B=np.eye(2))), Settings(**settings)
    )


def feed(pipeline, counts, bins=1, task=None):
    for _ in range(bins):
        seq = 0 if pipeline.state.seq is None else pipeline.state.seq + 1
        output = pipeline.step(Bin(seq, np.array(counts)), task or {})
    return output


@pytest.mark.parametrize(
    ("seq", "missing", "reset"), [(1, 0, False), (6, 5, False), (7, 6, True), (-3, 0, True)]
)
def test_a_long_gap_or_a_step_back_resets_the_filter(seq, missing, reset):
    pipeline = Pipeline(toy_decoder())
    first = np.array(pipeline.step(Bin(0, COUNTS), {})["velocity"])
    second = pipeline.step(Bin(seq, COUNTS), {})
    np.testing.assert_allclose(second["velocity"], first * (1 if reset else 1.5))
    np.testing.assert_allclose(second["position"], (first + second["velocity"]) * 0.02)
    assert pipeline.missing == missing


@pytest.mark.parametrize(
    ("bin", "reason"),
    [
        (Bin(0, COUNTS), "repeated"),
        (Bin(50, COUNTS[:3]), "3 channels, but the decoder has 4"),
        (Bin(50, COUNTS, 0.05), "bin width"),
    ],
)
def test_a_refused_bin_changes_nothing(bin, reason):
    pipeline = Pipeline(toy_decoder())
    feed(pipeline, COUNTS)
    before = pipeline.snapshot()
    with pytest.raises(WireError, match=reason):
        pipeline.step(bin, {})
    assert pipeline.snapshot() == before and pipeline.missing == 0


@pytest.mark.parametrize(
    ("settings", "velocity"),
    [
        ({"gain": 2}, [6, 8]),
        ({"dead_zone": 5.1}, [0, 0]),
        ({"dead_zone": 4.9}, [3, 4]),
        ({"gain": 10, "speed_limit": 10}, [6, 8]),
        ({"bounds": [[-1, 0.03], [-1, 1]]}, [1.5, 4]),
        ({"stop": True, "assist": 1}, [0, 0]),
    ],
)
def test_shaping(settings, velocity):
    output = feed(direct(**settings), [3, 4], task=REACH)
    np.testing.assert_allclose(output["velocity"], velocity)
    np.testing.assert_allclose(output["position"], np.array(velocity) * 0.02)
    assert output["raw_velocity"] == [3, 4]
    assert output["valid"] == ("stop" not in settings)


def test_smoothing_has_its_time_constant():
    pipeline = direct(smoothing_s=0.2)
    feed(pipeline, [0, 0])
    assert feed(pipeline, [1, 0], bins=10)["velocity"][0] == pytest.approx(1 - np.exp(-1))


def test_recentering_by_trial_and_by_the_task():
    pipeline = direct(recenter_on_trial=True, center=[5, 5])
    assert feed(pipeline, [50, 0], bins=3, task={"trial": 0})["position"] == [8, 5]
    assert feed(pipeline, [0, 0], task={"trial": 1})["position"] == [5, 5]
    assert feed(pipeline, [0, 0], task={"trial": 1, "recenter": [1, 2]})["position"] == [1, 2]


def test_full_assist_reaches_the_target_with_no_decoder():
    pipeline = Pipeline(None, Settings(assist=1))
    assert feed(pipeline, COUNTS) is None
    assert feed(pipeline, COUNTS, 25, REACH)["position"] == pytest.approx([5, 0])
    output = feed(pipeline, COUNTS, 50, REACH)
    assert output["position"] == pytest.approx([10, 0])
    assert (output["assist"], output["decoder"]) == (1, None)


@pytest.mark.parametrize(("mode", "velocity"), [("blend", [6.5, 2]), ("damp", [3, 2])])
def test_half_assist(mode, velocity):
    output = feed(direct(assist=0.5, assist_mode=mode), [3, 4], task=REACH)
    assert output["velocity"] == pytest.approx(velocity) and output["assist"] == 0.5


def test_assist_ramps_down_over_trials():
    pipeline = direct(assist=0.8, assist_ramp_trials=4)
    levels = [feed(pipeline, [1, 1], 2, REACH | {"trial": n})["assist"] for n in range(6)]
    assert levels == pytest.approx([0.8, 0.6, 0.4, 0.2, 0, 0])


def test_tracking_removes_a_shift_of_baseline_and_a_bias():
    assert feed(direct(baseline_tracking_s=1), [6, 1], 500)["velocity"] == pytest.approx(
        [1, 1], 1e-3
    )
    assert feed(direct(bias_tracking_s=1), [6, 1], 500)["velocity"] == pytest.approx(
        [0, 0], abs=1e-3
    )


def test_a_swap_keeps_the_position_and_a_child_keeps_the_filter():
    parent = toy_decoder()
    swapped, steady = Pipeline(parent), Pipeline(parent)
    for pipeline in (swapped, steady):
        feed(pipeline, COUNTS, 5)
    swapped.set_decoder(child := parent.child())
    output = feed(swapped, COUNTS)
    assert output == feed(steady, COUNTS) | {"decoder": child.id}
    swapped.set_decoder(toy_decoder(seed=1))
    assert feed(swapped, COUNTS * 0)["position"] == output["position"]


@given(
    st.lists(st.floats(-1e30, 1e30), min_size=2, max_size=2),
    st.floats(0, 1),
    st.sampled_from(["blend", "damp"]),
)
def test_limits_hold_for_any_input(counts, assist, mode):
    box = [[-1, 1], [-2, 2]]
    pipeline = direct(gain=100, assist=assist, assist_mode=mode, speed_limit=30, bounds=box)
    output = feed(pipeline, counts, 6, REACH)
    assert np.hypot(*output["velocity"]) <= 30 + 1e-9
    assert (np.abs(output["position"]) <= [1, 2]).all()


def test_task_keys_hold_wait_and_expire():
    events = TaskEvents()
    events.add({"trial": 1, "position": [1.0], "recenter": [0.0]}, None)
    events.add({"seq": 2, "phase": "reach"}, None)
    events.add({"seq": 7, "trial": None}, None)
    seen = []
    for seq in range(8):
        events.advance(seq)
        seen.append(sorted(events.current))
    assert seen[0] == ["position", "recenter", "trial"]
    assert seen[1] == ["position", "trial"]
    assert seen[2] == seen[4] == ["phase", "position", "trial"]
    assert seen[5] == ["phase", "trial"]
    assert seen[7] == ["phase"]
