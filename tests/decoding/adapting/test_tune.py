"""`tune`: what it finds of the subject and the task, what it gains, and what it refuses."""

import json
from dataclasses import asdict, replace

import numpy as np
import pytest

from decoder_server import Block, UserError, load_decoder, save_decoder, tune, write_block
from decoder_server.decoding.runtime.tuning import Tuning, linear_smoothing_s
from tests.decoding.cases import decoded
from tests.decoding.closed_loop import play, success_rate, trial_time_s
from tests.decoding.parts import TASK, by_hand, gated, steered, subject, tuned
from tests.support import run, toy_block, toy_decoder

DWELL = replace(TASK, select="dwell", dwell_s=0.6)


def test_the_child_is_quicker_by_about_what_it_predicts():
    facts = tuned().info["tuning"]
    assert (tuned().parent, tuned().info["origin"]) == (gated().id, "tune")
    assert facts["delay_s"] == pytest.approx(0.2, abs=0.06)
    assert (facts["distance"], facts["radius"]) == pytest.approx((80, 12), rel=0.05)
    after = play(subject(3), tuned(), TASK, 32)
    assert success_rate(after) >= 0.95 and trial_time_s(after) < trial_time_s(steered())
    assert facts["trial_s_before"] == pytest.approx(trial_time_s(steered()), rel=0.2)
    assert facts["trial_s_after"] == pytest.approx(trial_time_s(after), rel=0.2)


def test_the_command_mends_a_sluggish_decoder_and_says_to_clear_the_settings(tmp_path):
    parent, slow = replace(gated(), gate=None, click=None), {"gain": 0.6, "smoothing_s": 0.3}
    block = play(subject(4), parent, DWELL, 16, **slow)
    write_block(block, source := tmp_path / "block.npz")
    save_decoder(parent, decoder := tmp_path / "decoder.npz")
    done = run("tune", source, "--decoder", decoder, "--out", tmp_path / "tuned.npz", "--json")
    said = json.loads(done.stdout)
    assert said["tuning"]["dwell_s"] == pytest.approx(0.6, abs=0.06)
    assert any("set gain back to 1" in warning for warning in said["warnings"])
    after = play(subject(5), load_decoder(tmp_path / "tuned.npz"), DWELL, 16)
    assert trial_time_s(after) < 0.75 * trial_time_s(block)


def test_a_tuning_replaces_the_models_own_smoothing():
    block, undone_s = toy_block(2, channels=4), 0.02 / np.log(2)
    tuning = Tuning(undone_s, 0.02 / np.log(1.25), exponent=1.0, pivot_speed=1.0, gain=3.0)
    output = decoded(replace(toy_decoder(keep=0.5), tuning=tuning), block)
    np.testing.assert_allclose(output, 3 * 0.2 / 0.5 * decoded(toy_decoder(keep=0.8), block))


def test_a_child_whose_model_smooths_less_is_smoothed_as_before():
    block, tuning = toy_block(2, channels=4), Tuning(0.02 / np.log(1.25), 0.1, 1.0, 1.0, 1.0)
    parent, model = replace(toy_decoder(keep=0.8), tuning=tuning), toy_decoder(keep=0.5).model
    child = parent.child(model=replace(model, B=model.B * 0.5 / 0.2))
    np.testing.assert_allclose(decoded(child, block), decoded(parent, block))


def test_the_smoothing_of_a_wider_state_is_read_from_its_response():
    model = toy_decoder(dims=4, keep=0.8).model
    wider = replace(model, C=model.C[:2])
    assert linear_smoothing_s(wider, 0.02) == pytest.approx(0.02 / np.log(1.25))


def test_the_speed_curve_keeps_the_direction_and_goes_straight_at_the_top():
    runner = Tuning(0.0, 0.0, exponent=2.0, pivot_speed=10.0, gain=1.0).start(0.02, 2)
    for velocity, factor in (([3.0, 4.0], 0.5), ([6.0, -8.0], 1), ([0.0, 1000.0], 1.5)):
        assert runner.step(velocity) == pytest.approx([factor * v for v in velocity])


def path_ahead(beliefs):
    """Along x, at a steady push of 100, for each bin's belief in a click."""
    runner = Tuning(0.0, 0.0, 1.0, 1.0, 1.0, ahead_s=0.1).start(0.02, 2)
    return 0.02 * np.cumsum([runner.run_ahead([100 * (1 - b), 0.0], b)[0] for b in beliefs])


def test_the_cursor_runs_ahead_and_gives_it_back_for_a_click():
    path = path_ahead([0.0] * 50 + [0.5, 1.0])
    assert path[49] == pytest.approx(110, abs=0.01) and path[-1] == pytest.approx(101)


def test_a_flicker_of_the_click_does_not_throw_the_cursor_forward():
    steps = np.diff(path_ahead([0.0] * 50 + [1.0] + [0.0] * 10))
    assert steps.max() < 5  # the lead is 10, and a plain step 2


def stating(block, task):
    """As a server records a built-in task."""
    return replace(block, meta={"events": [{"kind": "task", "bin": 0, "options": asdict(task)}]})


def test_a_click_that_comes_after_an_overshoot_counts_as_a_miss():
    """Unless the block says that clicks select, the user may come back and try again."""
    hasty = replace(tuned(), tuning=replace(tuned().tuning, gain=1.5 * tuned().tuning.gain))
    stated = tune(hasty, [stating(steered(), TASK)]).info["tuning"]
    lenient = tune(hasty, [stating(steered(), replace(TASK, practice=True))]).info["tuning"]
    assert stated["trial_s_before"] > lenient["trial_s_before"]
    assert stated["trial_s_after"] < stated["trial_s_before"]


def test_running_ahead_lets_late_clicks_hit_at_a_higher_gain():
    block = stating(play(subject(7), gated(), TASK, 24), TASK)
    child = tune(gated(), [block])
    assert child.info["tuning"]["ahead_s"] > 0 == tuned().tuning.ahead_s
    behind = replace(child, tuning=replace(child.tuning, ahead_s=0.0))
    after, without = (play(subject(8), decoder, TASK, 40) for decoder in (child, behind))
    assert success_rate(after) >= max(success_rate(without), 0.85)
    assert trial_time_s(after) < min(trial_time_s(without), trial_time_s(block))


def test_a_task_with_no_dwell_and_a_file_with_little_but_cursor_and_target():
    block = play(subject(6), gated(), replace(DWELL, dwell_s=0.05), 16)
    # Each trial ends on the step that arrives, so no row has the cursor on its target.
    away = np.linalg.norm(block.target - block.position, axis=1) > 12
    rows, notes = block.reaching & away, {"events": "in the lab book"}
    columns = {name: getattr(block, name)[rows] for name in ("position", "target", "radius")}
    facts = tune(gated(), [Block(block.counts[rows], 0.05, meta=notes, **columns)]).info["tuning"]
    assert facts["dwell_s"] <= 0.05 and facts["trial_s_after"] < facts["trial_s_before"]


class Asleep:
    bin_s = 0.05

    def __init__(self):
        self._actor = subject()

    def step(self, scene):
        return self._actor.step({})


UNSTEERED = {
    "a hand": (by_hand, "did not steer.*a hand"),
    "full assist": (lambda: play(subject(), gated(), DWELL, 8, assist=1), "did not steer.*assist"),
    "no effort": (lambda: play(Asleep(), gated(), DWELL, 6), "hardly ever reaches|not follow"),
    "no effort, helped": (
        lambda: play(Asleep(), replace(gated(), gate=None), DWELL, 12, assist=0.6),
        "does not follow the targets",
    ),
    "no targets": (lambda: replace(steered(), target=None), "no targets"),
    "three trials": (lambda: steered().take(steered().trial < 3), "has 3 reaches"),
}


@pytest.mark.parametrize("case", UNSTEERED)
def test_a_block_that_was_not_steered_is_refused_with_what_to_collect(case):
    block, reason = UNSTEERED[case]
    with pytest.raises(UserError, match=f"({reason}).*Collect"):
        tune(gated(), [block()])


def test_a_block_of_another_array_is_refused():
    with pytest.raises(UserError, match="12 channels, and the decoder 48"):
        tune(gated(), [toy_block(2)])
