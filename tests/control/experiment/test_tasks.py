import math

import pytest

from decoder_client import Publisher, SceneSubscriber
from decoder_server.simulation import guided
from tests.support import refusal, toy_decoder, wait_for


def start(rig, **task):
    return rig.control.request("POST", "/v1/tasks", json=task)


def current(rig):
    return rig.control.request("GET", "/v1/tasks/current")


def scenes_of(player, bins):
    """The scene after each of the next bins, once the task has been seen."""
    wait_for(lambda: player.step() or player.scene)
    return [player.step() or player.scene for _ in range(bins)]


@pytest.mark.parametrize(
    "task",
    [
        {"kind": "center-out"},
        {"kind": "center-out", "back": True},
        {"kind": "random-target"},
        {"kind": "grid", "cells": 4},
    ],
    ids=str,
)
def test_each_kind_runs_to_its_end_and_is_recorded(rig, player, task):
    rig.control.settings(assist=1, assist_speed=300)
    scores = guided.scored(player, rig.control, trials=3, **task)
    assert [trial["success"] for trial in scores["per_trial"]] == [True] * 3
    assert (scores["trials"], scores["assisted_trials"], scores["bit_rate"]) == (0, 3, None)
    assert refusal(current, rig)[0] == 404
    assert rig.control.request("GET", "/v1/performance?recent=3")["assisted"]["success_rate"] == 1


def test_a_scene_follows_every_bin_even_with_no_decoder(rig, player):
    card = start(rig, kind="grid", select="click", cells=36)
    assert card["options"]["cells"] == 6 and "click" in card["warning"]
    scenes = scenes_of(player, 5)
    assert [scene["seq"] - scenes[0]["seq"] for scene in scenes] == [0, 1, 2, 3, 4]
    assert scenes[-1]["position"] == [0, 0] and scenes[-1]["select"] == "click"
    assert scenes[-1]["radius"] == pytest.approx(100 / 6)


def test_a_stop_pauses_the_clock(rig, player):
    start(rig, kind="random-target", timeout_s=1)
    scenes_of(player, 1)
    rig.control.settings(stop=True)
    player.in_step = False
    with SceneSubscriber(rig.publish) as scenes:
        seqs = [player._inputs.counts([0] * 24) for _ in range(40)]  # two time-outs' worth
        last = scenes.answer(seqs[-1])
    assert (last["paused"], last["misses"], current(rig)["state"]) == ("stopped", 0, "paused")
    rig.control.settings(stop=False)
    player.in_step = True
    assert scenes_of(player, 25)[-1]["misses"] == 1


def test_time_outs_are_wrong_and_the_bit_rate_is_never_negative(rig, player):
    scores = guided.scored(player, rig.control, kind="grid", trials=2, timeout_s=0.6)
    assert (scores["trials"], scores["success_rate"], scores["bit_rate"]) == (2, 0, 0)


@pytest.mark.parametrize(
    "task",
    [
        {"kind": "maze"},
        {"kind": "grid", "cells": 1},
        {"kind": "grid", "cells": 35},
        {"kind": "grid", "dims": 3},
        {"kind": "grid", "select": "blink"},
        {"kind": "grid", "trials": 0},
        {"kind": "grid", "dwell_s": 9},
        {"kind": "grid", "colour": "red"},
        {"kind": "center-out", "radius": -1},
        {"kind": "center-out", "radius": 90},
        {"kind": "random-target", "timeout_s": "inf"},
    ],
    ids=str,
)
def test_an_option_out_of_range_changes_nothing(rig, task):
    blocks = rig.control.request("GET", "/v1/blocks")
    assert refusal(start, rig, record=True, **task)[0] == 422
    assert refusal(current, rig)[0] == 404
    assert rig.control.request("GET", "/v1/blocks") == blocks


def test_a_task_must_fit_the_decoder_and_the_bounds(rig):
    rig.add_decoder(toy_decoder(dims=3))
    blocks = rig.control.request("GET", "/v1/blocks")
    assert "dimensions" in refusal(start, rig, kind="grid", record=True)[1]
    assert rig.control.request("GET", "/v1/blocks") == blocks
    rig.control.settings(bounds=[[-50, 50]] * 3)
    assert "bounds" in refusal(start, rig, kind="center-out")[1]
    assert start(rig, kind="center-out", distance=40)["options"]["dims"] == 3


def test_one_task_runs_at_a_time(rig):
    first = start(rig, kind="grid")
    assert refusal(start, rig, kind="center-out")[0] == 409
    assert refusal(rig.control.request, "POST", "/v1/calibrations")[0] == 409
    assert current(rig)["id"] == first["id"]


def test_a_labs_program_that_came_first_keeps_the_stage(rig):
    with Publisher(rig.listen, bin_s=0.05) as lab:
        lab.task(trial=0, phase="reach", target=[1, 2])
        lab.counts([0] * 4)
        wait_for(lambda: rig.control.status()["streaming"])
        for path, body in (("/v1/tasks", {"kind": "grid"}), ("/v1/calibrations", {})):
            status, message = refusal(rig.control.request, "POST", path, json=body)
            assert status == 409 and "own task program" in message
        lab.task(trial=None, phase=None, target=None)
        lab.counts([0] * 4)
        wait_for(lambda: not rig.control.status()["streaming"])
        assert start(rig, kind="grid")["kind"] == "grid"


def test_a_labs_program_that_comes_second_is_told_and_moves_no_target(rig, player):
    start(rig, kind="grid")
    target = scenes_of(player, 1)[0]["target"]
    with Publisher(rig.listen, bin_s=0.05) as lab:
        lab.task(trial=99, target=[math.pi, 0])
        wait_for(lambda: "built-in task" in (rig.control.status()["last_error"] or ""))
    assert scenes_of(player, 2)[-1]["target"] == target
