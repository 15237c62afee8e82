import math
import signal

import numpy as np
import pytest

from decoder_server.errors import UserError
from decoder_server.simulation import Subject, guided
from tests.control.experiment.conftest import QUICK
from tests.support import refusal, toy_decoder, wait_for

OWN_SETTINGS = {"gain": 2.0, "assist": 0.25, "assist_speed": 33.0, "smoothing_s": 0.1}


def start(control, **options):
    return control.request("POST", "/v1/calibrations", json=options)


def newest(control):
    return control.request("GET", "/v1/calibrations")[-1]


def standing(control):
    return control.status()["decoder"], control.settings()


@pytest.fixture
def before(rig):
    """A decoder and settings of the lab's own, as they must be found afterwards."""
    rig.add_decoder(toy_decoder(channels=QUICK["channels"], bin_s=QUICK["bin_s"]))
    rig.control.settings(**OWN_SETTINGS)
    return standing(rig.control)


@pytest.mark.timeout(500)  # its eight fits give way to all else on a busy machine
@pytest.mark.long
def test_from_nothing_to_a_scored_grid_and_again_from_that_prior(rig, player, before):
    control = rig.control
    card = guided.calibrate(player, control, click=True)
    active = control.request("GET", "/v1/active-decoder")
    assert active["id"] == card["decoder"] and active["gate"] and active["click"]
    assert active["origin"] == "tune" and card["subject_s"] < 150
    assert (control.settings()["assist"], control.settings()["assist_speed"]) == (0, 33)
    for kind in ("blocks", "decoders"):
        assert set(card[kind]) <= {kept["id"] for kept in control.request("GET", f"/v1/{kind}")}

    seen = set()  # the bins of the grid, as the subject counts them
    player.view = lambda scene: (scene.get("cells") and seen.add(scene["seq"])) or scene
    scores = guided.scored(player, control, kind="grid", select="click", trials=20)
    net = sum(1 if trial["success"] else -1 for trial in scores["per_trial"])
    assert scores["bit_rate"] == pytest.approx(
        math.log2(35) * net / (len(seen) * QUICK["bin_s"]), 0.01
    )
    assert scores["bit_rate"] > 2
    recent = control.request("GET", "/v1/performance")["recent"]
    assert recent["bit_rate"] == pytest.approx(scores["bit_rate"])

    again = guided.calibrate(player, control, click=True, prior=card["decoder"], seed=1)
    first = control.request("GET", f"/v1/decoders/{again['decoders'][0]}")
    assert first["parent"] == card["decoder"]
    assert again["subject_s"] < 0.8 * card["subject_s"]
    control.roll_back()
    assert control.status()["decoder"] == card["decoder"]


def test_cancelling_puts_all_back_and_keeps_what_was_made(rig, player, before):
    control = rig.control
    id = start(control)["id"]
    assert refusal(start, control)[0] == 409
    assert refusal(control.request, "POST", "/v1/tasks", json={"kind": "grid"})[0] == 409
    assert refusal(control.request, "DELETE", "/v1/tasks/current")[0] == 409
    waits = []
    while not 0 < player.scene.get("assist", 0) < 1:
        player.step()
        waits += [player.scene["phase"]] if player.scene.get("waiting") else []
    assert set(waits) == {"rest"} and newest(control)["step"] == "take-over"

    control.request("DELETE", f"/v1/calibrations/{id}")
    card = newest(control)
    assert (card["state"], card["decoder"], standing(control)) == ("cancelled", None, before)
    assert control.status()["task"] is None
    assert control.request("GET", f"/v1/decoders/{card['decoders'][0]}")
    assert control.scores(card["blocks"][0])["assisted_trials"] == 12


class Idle(Subject):
    def step(self, scene):
        return super().step({})


class Silent(Subject):
    def step(self, scene):
        return np.zeros(self.channels, int)


class GivesUp(Subject):
    """Watches, and then no longer tries."""

    def step(self, scene):
        return super().step(scene if scene.get("assist") == 1 else {})


@pytest.mark.parametrize(
    "subject",
    [
        pytest.param(Idle(**QUICK), id="idle"),
        pytest.param(Subject(**QUICK | {"depth": 0}), id="noise"),
        pytest.param(Silent(**QUICK), id="silent", marks=pytest.mark.long),
        pytest.param(GivesUp(**QUICK), id="gives up", marks=pytest.mark.long),
    ],
)
def test_with_nothing_to_learn_it_fails_plainly_and_puts_all_back(rig, player, before, subject):
    player.subject = subject
    with pytest.raises(UserError, match="from before are back"):
        guided.calibrate(player, rig.control, click=True)
    card = newest(rig.control)
    assert (card["state"], card["decoder"], standing(rig.control)) == ("failed", None, before)
    assert "Check that the subject" in card["error"] and card["blocks"]
    assert card["subject_s"] < 200


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"dims": 4}, 422),
        ({"extent": 0}, 422),
        ({"method": "magic"}, 422),
        ({"click": "perhaps"}, 422),
        ({"prior": "0123456789ab"}, 404),
    ],
    ids=str,
)
def test_an_option_out_of_range_changes_nothing(rig, before, options, status):
    cards = rig.control.request("GET", "/v1/calibrations")
    assert refusal(start, rig.control, **options)[0] == status
    assert rig.control.request("GET", "/v1/calibrations") == cards
    assert standing(rig.control) == before


def test_a_prior_from_another_array_is_refused_before_the_subject_starts(rig, player):
    rig.add_decoder(prior := toy_decoder(channels=7, bin_s=QUICK["bin_s"]))
    rig.control.request("DELETE", "/v1/active-decoder")
    wait_for(lambda: player.step() or rig.control.status()["streaming"])
    status, message = refusal(start, rig.control, prior=prior.id)
    assert status == 409 and "7 channels" in message


@pytest.mark.long
def test_a_server_that_dies_midway_comes_back_as_it_was(start_server):
    server = start_server()
    server.add_decoder(toy_decoder())
    server.control.settings(**OWN_SETTINGS)
    was = standing(server.control)
    assert start(server.control)["state"] == "running"
    assert standing(server.control) != was
    server.stop(signal.SIGKILL)
    assert standing(start_server().control) == was
