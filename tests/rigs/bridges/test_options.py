"""Each mistake is refused before any socket is opened towards the address in it."""

import signal

import pytest
from typer.testing import CliRunner

from decoder_server.cli.bridge import command
from decoder_server.errors import UserError
from decoder_server.rigs.bridges import udp
from decoder_server.rigs.bridges.log import Log
from tests.rigs.bridges.rigs import free_ports, udp_socket


@pytest.fixture(autouse=True)
def own_signals(monkeypatch):
    monkeypatch.setattr(signal, "signal", lambda *_: None)


@pytest.mark.parametrize(
    ("line", "why"),
    [
        ("udp --bind 0.0.0.0:0", "--trust-network"),
        ("udp --bind 127.0.0.1:0 --send 0.0.0.0:{port}", "--trust-network"),
        ("udp --bind 127.0.0.1:0 --from tcp://0.0.0.0:{port}", "no --keys"),
        ("udp --bind {port}", "host and a port"),
        ("udp --bind 127.0.0.1:{port} --send localhost:{port}", "your program listens on"),
        ("open-ephys --plugin tcp://0.0.0.0:{port} --keys folder", "--trust-network"),
        ("open-ephys --plugin {port}", "--plugin takes an address"),
        ("open-ephys --plugin tcp://127.0.0.1:{port} --electrodes no/file.txt", "no folder"),
        ("open-ephys --plugin tcp://127.0.0.1:{port} --power", "Give --voltage too"),
        ("lsl-in --name raw --voltage --rates", "not both"),
        ("lsl-in --name raw --spikes --rates", "not both"),
        ("lsl-in --name raw --marker-table m.json", "needs --markers"),
        ("lsl-in --name raw --position hand --position-columns x,y", "such as 0,1"),
        ("lsl-out --click --velocity-only", "not both"),
        ("lsl-out --from tcp://127.0.0.1:{port}", "every network interface"),
    ],
)
def test_a_mistake_names_its_cure(line, why):
    (port,) = free_ports(1)
    to = [] if line.startswith("lsl-out") else ["--to", f"tcp://127.0.0.1:{port}"]
    error = CliRunner().invoke(command, [*line.format(port=port).split(), *to]).exception
    assert isinstance(error, UserError) and why in str(error), error


def test_a_port_in_use_is_named():
    with udp_socket() as taken, pytest.raises(UserError, match="already in use"):
        udp.bind(taken.getsockname())


def test_a_flood_is_counted_but_not_printed_and_cannot_steer_the_terminal():
    lines = []
    log = Log(lines.append)
    for _ in range(1000):
        log.trouble("malformed", "Skipped \x1b[2J.")
    assert lines[0] == "Skipped ?[2J. (malformed: 1)"
    assert len(lines) < 10 and log.counts == {"malformed": 1000}
