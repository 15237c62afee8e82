from dataclasses import asdict, replace

from decoder_server import tune
from tests.decoding.parts import TASK, steered, tuned


def test_a_click_that_comes_after_an_overshoot_counts_as_a_miss():
    """Unless the block says that clicks select, the user may come back and try again."""
    event = {"kind": "task", "bin": 0, "options": asdict(TASK)}
    hasty = replace(tuned(), tuning=replace(tuned().tuning, gain=1.5 * tuned().tuning.gain))
    stated = tune(hasty, [replace(steered(), meta={"events": [event]})]).info["tuning"]
    practice = event | {"options": asdict(replace(TASK, practice=True))}
    lenient = tune(hasty, [replace(steered(), meta={"events": [practice]})]).info["tuning"]
    assert stated["trial_s_before"] > lenient["trial_s_before"]
    assert stated["trial_s_after"] < stated["trial_s_before"]
