"""Trajectories, metrics and the live feed, over real HTTP."""

import csv
import io
import json

import numpy as np
from prometheus_client.parser import text_string_to_metric_families
from websockets.sync.client import connect

from tests.support import outputs, toy_decoder

COUNTS = [1, 0, 2, 1]


def test_the_trajectory_by_window_by_trial_and_as_csv(server):
    control = server.control
    assert control.trajectory()["velocity"] == []
    server.add_decoder(toy_decoder())
    block = control.start_block()["id"]
    publisher, subscriber = server.publisher(), server.subscriber()
    for seq in range(30):
        publisher.task(trial=seq // 10, target=[1, 2])
        publisher.counts(COUNTS)
    got = outputs(subscriber, 30)
    assert control.trajectory()["position"] == [output.position.tolist() for output in got]
    assert control.trajectory(trial=1)["seq"] == list(range(10, 20))
    assert control.trajectory(seconds=0.1)["seq"] == list(range(25, 30))
    assert control.trajectory(start_s=0.04, end_s=0.08)["seq"] == [1, 2, 3]
    rows = list(csv.DictReader(io.StringIO(control.trajectory(format="csv").decode())))
    assert [float(row["velocity_y"]) for row in rows] == [output.velocity[1] for output in got]

    assert control.recenter([4, 5]) == {"position": [4, 5]}
    assert control.trajectory()["seq"] == []
    output = subscriber.answer(publisher.counts(COUNTS))
    np.testing.assert_allclose(output.position, [4, 5] + 0.02 * output.velocity)
    stored = control.request("GET", f"/v1/blocks/{block}/trajectory", params={"trial": 0})
    assert stored["velocity"] == [output.velocity.tolist() for output in got[:10]]

    text = control.request("GET", "/metrics").decode()
    samples = {s.name: s.value for f in text_string_to_metric_families(text) for s in f.samples}
    assert samples["decoder_server_bins_decoded_total"] == 31
    assert samples["decoder_server_bins_bounded_total"] == 0
    assert samples["decoder_server_bins_late_total"] == control.status()["bins"]["late"]
    assert samples["decoder_server_latency_seconds_count"] == 31


def test_the_live_feed_carries_each_bin_once(server):
    server.add_decoder(toy_decoder())
    publisher, seen = server.publisher(), []
    address = server.url.replace("http", "ws") + "/v1/live?rate_hz=60&rates=true"
    with connect(address, proxy=None) as feed:
        for seq in range(0, 20, 5):
            for _ in range(5):
                publisher.counts(COUNTS)
            while len(seen) < seq + 5:
                frame = json.loads(feed.recv(30))
                seen += frame["trajectory"]["seq"]
    assert seen == list(range(20)) and len(frame["rates_hz"]) == 4
    polled = server.control.request("GET", "/v1/live", params={"after": 18})
    assert polled.keys() == frame.keys() and polled["trajectory"]["seq"] == [18, 19]
