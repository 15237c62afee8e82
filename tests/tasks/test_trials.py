import math
from itertools import groupby, islice

import pytest

from decoder_server.errors import UserError
from decoder_server.tasks import trials
from decoder_server.tasks.task import make_task

BIN_S = 0.02


def play(task, act):
    """Each bin's labels. `act(labels)` gives the cursor, and whether it clicks."""
    state = trials.begin(task)
    while state:
        yield (labels := trials.labels(task, state))
        state = trials.step(task, state, *act(labels), BIN_S)


def perfect(labels):
    return labels["target"] or labels["position"], labels["click"]


def verdicts(shown):
    return list({s["trial"]: s["success"] for s in shown}.values())


def targets(shown):
    return list({s["trial"]: tuple(s["target"]) for s in shown if s["target"]}.values())


def phases(shown):
    return [(phase, len(list(run))) for phase, run in groupby(s["phase"] for s in shown)]


@pytest.mark.parametrize("select", ["dwell", "click"])
@pytest.mark.parametrize("kind", ["center-out", "random-target", "grid"])
def test_every_kind_is_won_and_follows_its_seed(kind, select):
    one, same, other = (
        list(play(make_task(kind, select=select, trials=9, seed=seed), perfect))
        for seed in (1, 1, 2)
    )
    assert verdicts(one) == [True] * 9
    assert one == same and targets(one) != targets(other)
    assert any(s["click"] for s in one) == (select == "click")


def test_times_are_exact_to_the_bin():
    shown = list(play(make_task("center-out", trials=1, hold_s=0.2, dwell_s=0.1), perfect))
    assert phases(shown) == [("hold", 10), ("delay", 15), ("reach", 6), ("rest", 15)]


@pytest.mark.parametrize("waits_s", [0, 0.1])
def test_each_reach_of_center_out_starts_at_the_center(waits_s):
    task = make_task("center-out", trials=8, dims=3, hold_s=waits_s, delay_s=0)
    shown = list(play(task, perfect))
    firsts = [next(run) for _, run in groupby(shown, lambda s: s["trial"])]
    assert all(s["position"] == s["recenter"] == [0, 0, 0] for s in firsts)
    assert len(set(targets(shown))) == 8


def test_out_and_back_never_recenters():
    shown = list(play(make_task("center-out", back=True, trials=16), perfect))
    assert set(targets(shown)[1::2]) == {(0, 0)} and len(set(targets(shown)[::2])) == 8
    assert not any(s["recenter"] for s in shown[1:])


def test_a_random_target_is_in_the_workspace_and_a_reach_away():
    places = targets(play(make_task("random-target", trials=100, dwell_s=0), perfect))
    assert max(abs(x) for place in places for x in place) <= 85
    assert min(map(math.dist, places, places[1:])) >= 50


def test_the_grid_lights_every_cell_but_never_the_one_under_the_cursor():
    places = targets(play(make_task("grid", cells=3, extent=30, trials=100, dwell_s=0), perfect))
    assert set(places) == {(x, y) for x in (-20, 0, 20) for y in (-20, 0, 20)}
    assert min(map(math.dist, places, places[1:])) >= 20


def test_any_selection_ends_a_trial_of_the_grid():
    def opposite(labels):
        return [-x for x in labels["target"] or labels["position"]], False

    dwelt = list(play(make_task("grid", trials=1, seed=1), opposite))
    clicked = list(play(make_task("grid", select="click", trials=1), lambda s: ([0, 0], True)))
    assert (phases(dwelt), verdicts(dwelt)) == ([("reach", 26), ("rest", 1)], [False])
    assert (phases(clicked), verdicts(clicked)) == ([("reach", 1), ("rest", 1)], [False])


def test_standing_still_on_the_grid_selects_nothing():
    shown = list(play(make_task("grid", trials=1, timeout_s=2), lambda s: ([0, 0], False)))
    assert (phases(shown), verdicts(shown)) == ([("reach", 100), ("rest", 1)], [False])


def test_only_a_click_on_the_target_selects_it():
    task = make_task("random-target", select="click", trials=1, timeout_s=1)
    for act in (lambda s: ([0, 0], True), lambda s: (s["target"] or [0, 0], False)):
        assert phases(play(task, act)) == [("reach", 50), ("rest", 1)]


def test_the_cursor_is_kept_in_the_workspace():
    shown = list(islice(play(make_task("grid"), lambda s: ([500, -20], False)), 2))
    assert shown[1]["position"] == shown[1]["recenter"] == [100, -20]


def test_a_grid_is_named_by_its_side_or_its_cells():
    assert make_task("grid", cells=36) == make_task("grid", cells=6) == make_task("grid")


@pytest.mark.parametrize(
    ("kind", "options", "words"),
    [
        ("grid", {"cells": 30}, "cells must be"),
        ("grid", {"dims": 3}, "2 dimensions"),
        ("grid", {"radius": 5}, "no option radius"),
        ("center-out", {"radius": 90}, "under distance"),
        ("center-out", {"dwell_s": 9}, "under timeout_s"),
        ("random-target", {"radius": 60}, "a third"),
    ],
)
def test_options_that_cannot_work_together_are_refused(kind, options, words):
    with pytest.raises(UserError, match=words):
        make_task(kind, **options)
