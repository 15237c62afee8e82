"""Stored blocks played as the live stream."""

from dataclasses import replace

import pytest

from tests.support import SLOW_BIN_S, outputs, refusal, toy_block, toy_decoder, wait_for

COUNTS = [1, 0, 2, 1]


@pytest.mark.long
def test_a_replay_pauses_seeks_loops_and_yields_to_a_live_source(server):
    control = server.control
    block = server.add_block(replace(toy_block(trials=2, channels=4), bin_s=SLOW_BIN_S))
    server.add_decoder(toy_decoder(channels=5))
    assert "does not fit" in refusal(control.replay, block)[1]
    server.add_decoder(toy_decoder(bin_s=SLOW_BIN_S))
    subscriber = server.subscriber()

    with server.publisher(bin_s=SLOW_BIN_S, source="rig") as publisher:
        subscriber.answer(publisher.counts(COUNTS))
        status, message = refusal(control.replay, block)
        assert status == 409 and "'rig'" in message

    path = f"/v1/replays/{control.replay(block, speed=1e-3)['id']}"
    change = lambda **body: control.request("PATCH", path, json=body)  # noqa: E731
    assert outputs(subscriber, 1)[0].t == SLOW_BIN_S
    assert control.status()["source"].startswith("replay")
    assert refusal(control.replay, block)[0] == 409
    assert refusal(control.request, "DELETE", f"/v1/blocks/{block}")[0] == 409
    paused = change(paused=True, bin=77, speed=5000, loop=True)
    assert (paused["state"], paused["bin"], paused["sent"]) == ("paused", 77, 1)
    assert refusal(change, bin=80)[0] == 422
    change(paused=False)
    assert [o.t / SLOW_BIN_S for o in outputs(subscriber, 5)] == [78, 79, 80, 1, 2]
    change(loop=False)
    wait_for(lambda: control.request("GET", path)["state"] == "finished")
    assert control.status()["bins"]["rejected"] == 0
    control.request("DELETE", path)
    assert control.request("GET", "/v1/replays") == []
