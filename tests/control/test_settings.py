"""The settings, and the stop switch."""

import http.client
import json
from contextlib import ExitStack, closing

import numpy as np
import psutil
import pytest
from websockets.sync.client import connect

from tests.support import refusal, toy_decoder, wait_for

COUNTS = [1, 0, 2, 1]


@pytest.mark.long
def test_a_bad_setting_is_refused_with_its_reason_and_changes_nothing(server):
    server.add_decoder(toy_decoder())
    before = server.control.settings(gain=2)
    for change, reason in [
        ({"assist": 1.5}, "assist: Input should be less than or equal to 1"),
        ({"gain": None}, "gain"),
        ({"gian": 1}, "gian is not a known key"),
        ({"bounds": [[1, -1], [0, 1]]}, "low under high"),
        ({"center": [0, 0, 0]}, "need 2 dimensions"),
    ]:
        status, message = refusal(server.control.settings, **{"dead_zone": 7} | change)
        assert status == 422 and reason in message
    nan = {"content": b'{"gain": NaN}', "headers": {"content-type": "application/json"}}
    assert refusal(server.control.request, "PATCH", "/v1/settings", **nan)[0] == 422
    assert "needs 2 dimensions" in refusal(server.control.recenter, [1, 2, 3])[1]
    assert server.control.settings() == before

    server.control.settings(stop=True)
    publisher, subscriber = server.publisher(), server.subscriber()
    output = subscriber.answer(publisher.counts(COUNTS))
    assert (output.valid, output.reason, output.velocity.any()) == (False, "stopped", False)


def test_a_stop_waits_for_nothing_and_no_earlier_request_undoes_it(lab, control):
    def send(method, path, body=None):
        connection = http.client.HTTPConnection(lab.url.removeprefix("http://"), timeout=60)
        headers = {"Authorization": f"Bearer {lab.info['token']}"}
        connection.request(method, path, body, headers | {"Content-Type": "application/json"})
        return stack.enter_context(closing(connection))

    engine = psutil.Process(control.status()["engine_pid"])
    with ExitStack() as stack:
        publisher = stack.enter_context(lab.publisher(lossless=True))
        subscriber = stack.enter_context(lab.subscriber())
        stack.callback(control.settings, stop=False, gain=1)
        assert subscriber.answer(publisher.counts(np.ones(12))).valid
        publisher.flush()
        engine.suspend()
        # These hold the settings' lock and the status, for as long as the engine is frozen.
        earlier = send("PATCH", "/v1/settings", '{"stop": false, "gain": 2}')
        for _ in range(60):
            send("GET", "/v1/status")
        control.request("GET", "/healthz")  # it takes its turn after them all
        seq = publisher.counts(np.ones(12))
        assert control.settings(stop=True)["stop"]
        assert engine.status() == psutil.STATUS_STOPPED
        engine.resume()
        assert subscriber.answer(seq).reason == "stopped"
        assert json.loads(earlier.getresponse().read()).items() >= {("stop", True), ("gain", 2)}
        assert subscriber.answer(publisher.counts(np.ones(12))).reason == "stopped"
        control.settings(stop=False)
        assert subscriber.answer(publisher.counts(np.ones(12))).valid


def test_the_live_feed_takes_a_stop_from_the_full_token_alone(lab, control):
    def say(token, *texts):
        address = f"{lab.url.replace('http', 'ws')}/v1/live?token={token}"
        with connect(address, proxy=None) as feed:
            for text in texts:
                feed.send(text)
            feed.recv(30)
            feed.recv(30)

    say("guest", '{"stop": true}')
    assert not control.settings()["stop"]
    say(lab.info["token"], "[", "7", '{"stop": true}', '{"stop": false}')
    assert wait_for(lambda: control.settings()["stop"])
    assert not control.settings(stop=False)["stop"]
