import json
import os
import socket
import subprocess
from contextlib import contextmanager

import pytest

from decoder_server.errors import UserError
from decoder_server.simulation import Rig, Subject
from tests.support import COMMAND, run, wait_for


@contextmanager
def simulating(*args):
    with subprocess.Popen([*COMMAND, "simulate", *args], stderr=subprocess.PIPE, text=True) as sim:
        try:
            yield lambda text: any(text in line for line in sim.stderr)
            sim.terminate()
            assert "Traceback" not in sim.communicate(timeout=60)[1]
            assert sim.returncode == 0 or os.name == "nt"
        finally:
            sim.kill()


@pytest.mark.long
def test_it_calibrates_in_3d_with_keys_and_a_token_from_variables(start_server, tmp_path):
    run("keys", keys := tmp_path / "keys")
    server = start_server("--keys", keys, "--token", "secret")
    given = {"URL": server.url, "LISTEN": server.listen, "PUBLISH": server.publish}
    given |= {"KEYS": str(keys), "TOKEN": "secret"}
    env = os.environ | {f"DECODER_SERVER_{name}": value for name, value in given.items()}
    settings = server.control.settings(assist_ramp_trials=3)
    arguments = ["simulate", "--in-step", "--trials", 4, "--json"]

    refused = run(*arguments, env=env, check=False)
    assert refused.returncode == 1 and "Add --calibrate" in refused.stderr
    scores = json.loads(run(*arguments, "--dims", 3, "--calibrate", env=env).stdout)
    assert (scores["trials"], scores["assisted_trials"]) == (4, 0)
    assert scores["success_rate"] >= 0.75
    assert server.control.settings() == settings
    assert server.control.status()["collecting"] is None
    assert "--dims 3" in run(*arguments, env=env, check=False).stderr


@pytest.mark.long
def test_it_waits_for_a_server_and_says_why_the_cursor_is_still(start_server):
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        listen, publish = (f"tcp://127.0.0.1:{s.getsockname()[1]}" for s in (a, b))
    addresses = ["--listen", listen, "--publish", publish]
    with simulating(*addresses) as says:
        assert says("Waiting for a server")
        server = start_server(*addresses)
        assert says("There is no decoder yet")
        server.control.settings(assist=1)
        assert says("The server is moving the cursor")
        assert server.control.request("GET", "/v1/blocks") == []


def test_it_keeps_off_a_server_that_is_in_use(server):
    server.publisher(bin_s=10).counts([1, 2])  # such a wide bin does not stall during the test
    wait_for(lambda: server.control.status()["streaming"])
    with pytest.raises(UserError, match="Another source is streaming"):
        Rig(server.listen, server.publish, Subject())
    assert server.control.status()["bins"]["received"] == 1


def test_an_absent_server_is_named():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        done = run("simulate", "--to", address, "--from", address, "--timeout-s", 1, check=False)
    assert done.returncode == 1 and f"No server answered at {address}" in done.stderr
