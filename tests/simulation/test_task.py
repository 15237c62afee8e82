from itertools import groupby, islice

import numpy as np
import pytest

from decoder_client import wire
from decoder_server.simulation import CenterOut

TARGET, AWAY = np.array([80.0, 0.0]), np.array([40.0, 0.0])


def play(cursors):
    """One trial in which the cursor takes these places in the reach, and then stays."""
    scenes, path = [], iter(cursors)

    def show(scene):
        scenes.append(wire.unpack_task(wire.pack(scene)))
        return next(path, cursors[-1]) if scene["phase"] == "reach" else AWAY

    success = CenterOut().trial(show, 7, TARGET)
    bins = {phase: len(list(run)) for phase, run in groupby(scene["phase"] for scene in scenes)}
    return success, bins, scenes


def test_a_trial_has_its_phases_and_ends_with_its_verdict():
    success, bins, scenes = play([TARGET])
    assert success
    assert list(bins.items()) == [("hold", 25), ("delay", 15), ("reach", 26), ("rest", 15)]
    assert {scene["trial"] for scene in scenes} == {7}
    assert [scene["success"] for scene in scenes] == [None] * 66 + [True] * 15
    assert [scene["target"] is not None for scene in scenes[24:26]] == [False, True]
    assert ["recenter" in scene for scene in scenes] == [True] * 40 + [False] * 41


def test_leaving_the_target_starts_the_dwell_again():
    success, bins, _ = play([TARGET] * 24 + [AWAY, TARGET])
    assert (success, bins["reach"]) == (True, 51)


def test_a_reach_times_out():
    success, bins, scenes = play([AWAY])
    assert (success, bins["reach"], scenes[-1]["success"]) == (False, 200, False)


@pytest.mark.parametrize("dims", [2, 3])
def test_each_round_visits_every_target(dims):
    targets = {}

    def show(scene):
        if scene["phase"] == "reach":
            targets[scene["trial"]] = tuple(scene["target"])
        return scene["target"]

    assert all(islice(CenterOut(dims).run(show), 16))
    first, second = list(targets.values())[:8], list(targets.values())[8:]
    assert len(set(first)) == 8 and set(first) == set(second) and first != second
    assert np.linalg.norm(first, axis=1) == pytest.approx(80)
