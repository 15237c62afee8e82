"""Fits and adaptation through the server."""

from dataclasses import replace

import numpy as np
import pytest

from decoder_server.decoding.options import METHODS
from tests.support import refusal, toy_block, wait_for


def replay(control, block):
    id = control.replay(block, speed=0)["id"]
    wait_for(lambda: control.request("GET", f"/v1/replays/{id}")["state"] == "finished")


def test_a_failed_refit_leaves_the_decoder_and_shows_in_the_status(lab, control):
    aimless = lab.add_block(replace(toy_block(), target=None))
    status, message = refusal(control.refit, lab.decoder, [aimless])
    assert status == 422 and "needs a target" in message
    now = control.status()
    assert now["decoder"] == lab.decoder and message in now["last_error"]
    child = control.refit(lab.decoder, [lab.block])
    assert (child["parent"], child["origin"], child["active"]) == (lab.decoder, "refit", False)


def test_a_silent_and_a_wild_channel_are_flagged_and_masked(lab, control):
    block = toy_block(seed=1)
    block.counts[:, 3], block.counts[:, 7] = 0, block.counts[:, 7] + 30
    replay(control, lab.add_block(block))
    flagged = {flag["channel"]: flag["flag"] for flag in control.status()["flagged"]}
    assert flagged == {3: "silent", 7: "wild"}
    assert any("bounded. Mask ch7," in text for text in control.status()["warnings"])
    bounded = control.status()["bins"]["bounded"]
    assert bounded >= len(block)
    assert f"bins_bounded_total {bounded:.1f}" in control.request("GET", "/metrics").decode()
    child = control.mask(lab.decoder, list(flagged))
    assert not any("bounded" in text for text in control.status()["warnings"])
    assert child["active"] and child["masked"] == [3, 7] and child["scores"]["r2"] > 0.5
    assert control.status()["flagged"] == []
    assert control.roll_back()["id"] == lab.decoder


@pytest.mark.long
def test_two_masks_at_once_both_take_effect(lab, control):
    for channel in (1, 2):
        path = f"/v1/decoders/{lab.decoder}/mask?wait=false"
        control.request("POST", path, json={"channels": [channel]})
    wait_for(lambda: not control.status()["jobs"], 120)
    assert control.request("GET", "/v1/active-decoder")["masked"] == [1, 2]


def test_smoothbatch_makes_steps_that_roll_back(lab, control):
    control.request("PUT", "/v1/adaptation", json={"half_life_s": 30, "batch_s": 10})
    replay(control, lab.block)
    state = wait_for(lambda: not (a := control.status()["adaptation"])["fitting"] and a)
    control.request("DELETE", "/v1/adaptation")
    assert state["steps"] >= 1 and state["error"] is None
    active = control.request("GET", "/v1/active-decoder")
    assert active["origin"] == "smoothbatch"
    assert control.roll_back()["id"] == active["parent"]


def test_compare_tuning_and_realign(lab, control):
    body = {"blocks": [lab.block], "methods": ["pv", "kalman"]}
    ranked = control.request("POST", "/v1/decoders/compare", json=body)
    first, second = (card["scores"]["r2"] for card in ranked)
    assert first >= second - 0.02 and ranked[0]["cost_per_bin_s"]  # a near tie goes to the simpler

    unit = control.request("GET", f"/v1/decoders/{lab.decoder}/tuning")["units"][3]
    np.testing.assert_allclose(unit["preferred_direction"], [0, 1], atol=0.15)
    assert (unit["baseline_hz"], unit["depth_hz"]) == pytest.approx((100, 75), rel=0.15)

    later = lab.add_block(toy_block(trials=96, seed=2))
    child = control.request("POST", f"/v1/decoders/{lab.decoder}/realign", json={"block": later})
    assert (child["origin"], child["distrusted"]) == ("realign", [])


@pytest.mark.long
def test_analysis_and_report(lab, control):
    body = {"blocks": [lab.block], "resamples": 100}
    assert len(control.request("POST", "/v1/analyses", json=body)["units"]) == 12
    assert b"<html" in control.request("GET", f"/v1/blocks/{lab.block}/report")[:200]
    assert refusal(control.request, "POST", "/v1/analyses", json=body | {"alpha": 2})[0] == 422


def test_the_methods_and_their_options_come_from_the_table(lab, control):
    methods = control.request("GET", "/v1/methods")
    assert tuple(method["name"] for method in methods) == METHODS
    taken = control.request("GET", "/openapi.json")["components"]["schemas"]["FitRequest"]
    offered = {option["name"] for method in methods for option in method["options"]}
    assert taken["properties"].keys() - offered == {"blocks", "name", "method", "prior"}


@pytest.mark.long
def test_drift_is_told_and_one_call_realigns(lab, control):
    path, today = "/v1/active-decoder/realignment", toy_block(trials=96, seed=3)
    today.counts[:, ::2] += 3
    control.request("POST", path)
    assert refusal(control.request, "POST", path)[0] == 409
    control.request("DELETE", path)
    assert control.request("GET", path)["state"] == "cancelled"

    control.request("POST", path, json={"seconds": len(today) * today.bin_s})
    replay(control, lab.add_block(today))
    status = control.status()
    assert status["drift"]["level"] > status["drift"]["alarm"]
    assert (
        "Realign" in status["drift"]["warning"] and status["drift"]["warning"] in status["warnings"]
    )
    assert (
        f"decoder_server_drift {status['drift']['level']}"
        in control.request("GET", "/metrics").decode()
    )
    ending = ("done", "failed")
    done = wait_for(lambda: (r := control.status()["realignment"])["state"] in ending and r, 120)
    assert done["error"] is None and control.status()["decoder"] == done["parent"] == lab.decoder
    assert control.activate(done["decoder"])["origin"] == "realign"
    assert control.status()["drift"] is None
    replay(control, done["block"])
    assert control.status()["drift"]["warning"] is None
