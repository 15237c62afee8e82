"""Jobs: progress, cancelling, lanes, and the files that they need."""

import socket

import psutil
import pytest

from decoder_client import Control
from tests.support import refusal, toy_block, toy_decoder, wait_for


@pytest.mark.long
def test_a_job_shows_progress_and_its_result(lab, control):
    body = {"blocks": [lab.block], "method": "pv", "lead_s": 0.04}
    job = control.request("POST", "/v1/decoders?wait=false", json=body)
    assert job["state"] in ("queued", "running")
    done = wait_for(lambda: (j := control.request("GET", f"/v1/jobs/{job['id']}"))["result"] and j)
    assert (done["result"]["method"], done["result"]["lead_s"]) == ("pv", 0.04)
    control.request("DELETE", path := f"/v1/decoders/{done['result']['id']}")
    assert refusal(control.request, "GET", path)[0] == 404
    assert refusal(control.request, "DELETE", f"/v1/decoders/{lab.decoder}")[0] == 409


def test_a_cancelled_fit_leaves_nothing(lab, control):
    kept = lab.scratch()
    before = sorted((lab.data_dir / "decoders").iterdir())
    body = {"blocks": [lab.block], "method": "gru", "epochs": 10_000}
    path = f"/v1/jobs/{control.request('POST', '/v1/decoders?wait=false', json=body)['id']}"
    wait_for(lambda: control.request("GET", path)["state"] == "running")
    assert control.request("DELETE", path)["state"] == "cancelled"
    wait_for(lambda: lab.scratch() <= kept)
    assert sorted((lab.data_dir / "decoders").iterdir()) == before


@pytest.mark.long
def test_a_killed_worker_fails_only_its_job(server):
    block = server.add_block(toy_block())
    engine = server.control.status()["engine_pid"]
    (worker,) = [p for p in psutil.Process(server.process.pid).children() if p.pid != engine]
    worker.suspend()
    job = server.control.request("POST", "/v1/decoders?wait=false", json={"blocks": [block]})
    read = lambda: server.control.request("GET", f"/v1/jobs/{job['id']}")  # noqa: E731
    wait_for(lambda: read()["state"] == "running")
    worker.kill()
    assert "worker process ended" in wait_for(lambda: read()["error"])
    assert refusal(server.control.request, "GET", "/v1/active-decoder")[0] == 404
    assert server.control.fit([block])["scores"]["better_than_chance"]


def jobs(control, kind):
    listed = control.request("GET", "/v1/jobs")
    return [job for job in listed if job["kind"] == kind and job["state"] in ("queued", "running")]


def ended(control, job):
    path = f"/v1/jobs/{job['id']}"
    return wait_for(lambda: (j := control.request("GET", path))["state"] == "done" and j, 120)


@pytest.mark.long
def test_a_fit_that_waits_keeps_its_block_and_its_decoder(lab, control):
    block = lab.add_block(toy_block())
    spare = lab.add_decoder(toy_decoder(channels=12))["id"]
    control.activate(lab.decoder)
    body = {"blocks": [block], "method": "gru", "epochs": 10_000, "prior": spare}
    job = control.request("POST", "/v1/decoders?wait=false", json=body)
    paths = [f"/v1/blocks/{block}", f"/v1/decoders/{spare}"]
    for path in paths:
        status, message = refusal(control.request, "DELETE", path)
        assert status == 409 and job["id"] in message
    control.request("DELETE", f"/v1/jobs/{job['id']}")
    for path in paths:
        control.request("DELETE", path)


@pytest.mark.long
def test_reads_keep_no_fit_waiting_and_end_when_their_callers_leave(lab, control):
    kept = lab.scratch()
    host, port = lab.url.removeprefix("http://").split(":")
    callers = [socket.create_connection((host, int(port))) for _ in range(44)]
    for caller in callers:
        path = f"/v1/blocks/{lab.block}/report?token=guest"
        caller.sendall(f"GET {path} HTTP/1.1\r\nHost: {host}\r\n\r\n".encode())
    wait_for(lambda: len(jobs(control, "report")) > 32)
    assert control.fit([lab.block], lead_s=0, smoothing_s=0.1)["scores"]["better_than_chance"]
    assert len(jobs(control, "report")) > 32
    for caller in callers:
        caller.close()
    wait_for(lambda: all(job["kind"] != "report" for job in control.request("GET", "/v1/jobs")))
    wait_for(lambda: lab.scratch() <= kept)


def test_every_read_of_a_block_can_be_followed_as_a_job(lab, control):
    path = f"/v1/blocks/{lab.block}"
    with Control(lab.url, token="guest") as guest:
        for route in (
            "scores?radius=9",
            "trajectory?trial=1",
            "file?format=csv",
            "file?format=npz",
        ):
            result = ended(guest, guest.request("GET", f"{path}/{route}&wait=false"))["result"]
            got = guest.request("GET", result["url"]) if "url" in result else result
            assert got == guest.request("GET", f"{path}/{route}")
