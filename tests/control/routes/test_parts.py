"""The gate, the click, tuning and priors, through the server."""

from dataclasses import replace

import pytest

from decoder_server.decoding.decoder import load_decoder
from decoder_server.simulation.offline import simulated_block
from decoder_server.simulation.subject import Subject
from decoder_server.tasks.task import make_task
from tests.decoding.closed_loop import play
from tests.support import refusal, toy_block, toy_decoder

QUICK = {"lead_s": 0.1, "smoothing_s": 0.1, "regularization": 0.1}


def downloaded(control, id):
    return load_decoder(control.request("GET", f"/v1/decoders/{id}/file"))


@pytest.mark.long
def test_a_gate_and_a_click_are_fitted_go_live_and_outlast_tuning(server):
    control, subject = server.control, Subject(1, channels=48, depth=1.5)
    block = simulated_block(24, subject, click=True, rest_s=0.6)
    card = control.fit([server.add_block(block)], gate=True, click=True, **QUICK)
    assert card["gate"]["rest_speed_ratio"] < 0.6 and card["click"]["hit_rate"] > 0.8
    control.activate(card["id"])
    publisher = server.publisher(lossless=True)

    def live(**settings):
        control.settings(**settings)
        id = control.start_block()["id"]
        for counts in block.counts[: block.trials()[4].start]:
            publisher.counts(counts)
        publisher.flush()
        return control.request("GET", f"/v1/blocks/{control.stop_block(id)['id']}/trajectory")

    usual = live()
    assert sum(usual["click"]) == 8  # two cues a trial
    assert min(usual["moving"]) < 0.2 < 0.8 < max(usual["moving"])
    assert sum(map(bool, live(click_threshold=1)["click"])) == 0
    assert sum(map(bool, live(click_threshold=None, stop=True)["click"])) == 0

    steered = play(subject, downloaded(control, card["id"]), make_task("center-out"), 20, gain=0.5)
    body = {"blocks": [server.add_block(steered)]}
    child = control.request("POST", f"/v1/decoders/{card['id']}/tune", json=body)
    assert (child["origin"], child["parent"], child["active"]) == ("tune", card["id"], False)
    assert child["tuning"]["trial_s_after"] < child["tuning"]["trial_s_before"]
    assert downloaded(control, child["id"]).parts.keys() >= {"gate", "click", "tuning"}


def test_a_block_that_cannot_teach_a_part_says_what_to_collect(lab, control):
    restless = lab.add_block(replace(block := toy_block(), phase=None).take(block.reaching))
    tuning = control.request, "POST", f"/v1/decoders/{lab.decoder}/tune"
    for status, message in (
        refusal(control.fit, [restless], gate=True),
        refusal(control.fit, [lab.block], click=True),
        refusal(*tuning, json={"blocks": [lab.block]}),
    ):
        assert status == 422 and "Collect a block" in message


@pytest.mark.long
def test_a_prior_is_the_parent_and_lends_its_method(lab, control):
    prior = control.fit([lab.block], method="kalman")["id"]
    short = lab.add_block(toy_block(trials=8, seed=4))
    child = control.request("POST", "/v1/decoders", json={"blocks": [short], "prior": prior})
    assert (child["parent"], child["method"], child["blocks"]) == (prior, "kalman", [short])

    files = {"file": (narrow := toy_decoder()).to_bytes()}
    control.request("POST", "/v1/decoders/upload", files=files)
    status, message = refusal(control.fit, [short], prior=narrow.id)
    assert status == 422 and "channels" in message
    assert refusal(control.fit, [short], prior="0" * 12)[0] == 404
