"""The headless demo is run by tests/test_install.py."""

import os
import re
import signal
import socket
import subprocess
import sys

import psutil
import pytest

from decoder_client import Control
from tests.support import COMMAND, run, wait_for


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("how", ["SIGINT", "SIGTERM", "SIGKILL"])
@pytest.mark.long
def test_it_opens_the_dashboard_and_leaves_nothing_behind(tmp_path, how):
    home, opened = tmp_path / "home", tmp_path / "opened"
    home.mkdir()
    (browser := tmp_path / "browser").write_text(f'#!/bin/sh\necho "$1" > "{opened}"\n')
    browser.chmod(0o755)
    # The settings of a real server, which the demo must ignore.
    real = {f"DECODER_SERVER_{name}": "real" for name in ("DATA_DIR", "KEYS", "TOKEN", "LISTEN")}
    env = os.environ | real | {"TMPDIR": str(home), "BROWSER": str(browser)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, "demo"], cwd=home, env=env, **pipes) as demo:
        try:
            url = re.search(r"http://\S+", demo.stdout.readline() + demo.stdout.readline())[0]
            wait_for(lambda: opened.exists() and opened.read_text().strip() == url)
            with Control(url) as control:
                wait_for(lambda: control.status()["bins"]["decoded"])
                assert b"<html" in control.request("GET", "/")
                assert not control.status()["publish"].endswith(":5561")
            family = psutil.Process(demo.pid).children(recursive=True)
            demo.send_signal(getattr(signal, how))
            errors = demo.communicate(timeout=60)[1]
        finally:
            demo.kill()
    assert "Traceback" not in errors
    assert demo.returncode == (-signal.SIGKILL if how == "SIGKILL" else 0)
    wait_for(lambda: all(map(gone, family)))
    assert len(family) >= 2 and not list(home.iterdir())


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = run("demo", "--headless", "--port", port, check=False)
    assert done.returncode == 1 and f"Port {port} is already in use" in done.stderr
