"""No Docker engine is needed: Compose checks its file, and the services run as plain processes."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
import yaml

from decoder_client import Control, Publisher
from tests.rigs.bridges.rigs import Running, free_ports, snippets
from tests.support import ROOT, need, wait_for

DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
OUTSIDE = {k: v for k, v in os.environ.items() if not k.startswith("DECODER_SERVER_")}


def instructions(name):
    return re.findall(rf"^{name} +(.*)", DOCKERFILE, re.M)


def configuration(line):
    """What Compose makes of a documented `docker compose ... up` line."""
    need(shutil.which("docker-compose"), "docker-compose")
    variables, options = re.fullmatch(r"(.*)docker compose (.*) up\b.*", line).groups()
    env = OUTSIDE | dict(pair.split("=") for pair in variables.split())
    command = ["docker-compose", *shlex.split(options), "config"]
    return yaml.safe_load(subprocess.check_output(command, cwd=ROOT, env=env, timeout=120))


@pytest.fixture(scope="module")
def demo():
    return configuration(snippets("docs/docker.md", "sh")[0].strip())["services"]


def published(service):
    return [port.removesuffix("/tcp").split(":") for port in service["ports"]]


def test_the_server_is_confined_and_keeps_its_data(demo):
    server = demo["server"]
    assert [(host, inner) for host, _, inner in published(server)] == [
        ("127.0.0.1", port) for port in instructions("EXPOSE")[0].split()
    ]
    assert int(instructions("USER")[-1]) > 0 and "user" not in server
    assert server["volumes"] == [f"data:{instructions('VOLUME')[0]}:rw"]
    assert "--stop-after-crash" in server["command"]
    assert "DECODER_SERVER_TRUST_NETWORK" not in server["environment"]
    assert "profiles" not in server and demo["subject"]["profiles"] == ["demo"]


def test_the_build_is_sent_what_it_copies():
    sent = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.M)
    copies = [line.split()[:-1] for line in instructions("COPY") if "--from" not in line]
    assert sent == [path for paths in copies for path in paths]
    assert all((ROOT / path).exists() for path in sent)


def test_the_documented_rigs_share_no_port():
    rigs = map(configuration, snippets("docs/docker.md", "sh")[1].splitlines())
    assert len({port for rig in rigs for _, port, _ in published(rig["services"]["server"])}) == 6


@pytest.mark.long
def test_the_services_run_as_plain_processes(demo, tmp_path):
    ports = dict(zip(instructions("EXPOSE")[0].split(), map(str, free_ports(3)), strict=True))
    image = dict(line.split("=", 1) for line in instructions("ENV"))

    def environment(service):
        """The container's own, moved to loopback, free ports and a temporary folder."""
        env = {}
        for name, value in (image | service["environment"]).items():
            value = re.sub(r"0\.0\.0\.0|(?<=//)server", "127.0.0.1", value)
            value = re.sub("|".join(ports), lambda port: ports[port[0]], value)
            env[name] = value.replace("/data", str(tmp_path))
        return OUTSIDE | env | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}

    def start(service):
        entry = [word.replace("$$", "$") for word in service["entrypoint"]]
        return Running(*service["command"], program=entry, env=environment(service), cwd=tmp_path)

    def healthy():
        check = json.loads(instructions("HEALTHCHECK")[0].partition(" CMD ")[2])
        env = environment(demo["server"])
        return subprocess.run(check, env=env, capture_output=True).returncode == 0

    assert not healthy()
    with start(demo["server"]) as server:
        token, url = server.says(r"#token=(\w+)"), f"http://127.0.0.1:{ports['8000']}"
        assert healthy()
        named = {"Host": httpx.URL(demo["subject"]["environment"]["DECODER_SERVER_URL"]).netloc}
        assert httpx.get(f"{url}/v1/status", headers=named, trust_env=False).status_code == 401

        with pytest.raises(TimeoutError, match="keys"):
            Publisher(f"tcp://127.0.0.1:{ports['5560']}", timeout_s=0.3)

        with start(demo["subject"]) as subject, Control(url, token=token) as control:
            subject.says("Observation")
            assert wait_for(lambda: (control.status()["collecting"] or {}).get("bins"))
            assert control.status()["state"] == "decoding"
            subject.stop()
        server.stop()
    assert (tmp_path / "token").read_text().strip() == token
    assert (tmp_path / "token").stat().st_mode & 0o077 == 0
