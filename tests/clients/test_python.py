import inspect
import json
import re
import socket
from unittest.mock import Mock

import pytest
import zmq

from decoder_client import Control, ControlError, Publisher, Subscriber, wire
from decoder_server.blocks import write_block
from tests.rigs.bridges.rigs import snippets
from tests.support import ROOT, SLOW_BIN_S, run, toy_block, toy_decoder, wait_for


def test_every_output_or_only_the_newest(server):
    server.add_decoder(toy_decoder(bin_s=SLOW_BIN_S))
    publisher, every, newest = (
        server.publisher(bin_s=SLOW_BIN_S),
        *(server.subscriber() for _ in "ab"),
    )
    for _ in range(200):
        publisher.counts([1, 2, 3, 4])
    assert [every.read(30).seq for _ in range(200)] == list(range(200))
    seen = []
    wait_for(lambda: seen.append(newest.latest(30).seq) or seen[-1] == 199)
    assert len(seen) < 200 and newest.latest(0) is None
    with pytest.raises(ValueError, match="phase must be one of"):
        publisher.task(phase="go")


def test_an_absent_server_is_named(tmp_path):
    with socket.socket() as reserved:  # bound, so that it is ours, but not listening
        reserved.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{reserved.getsockname()[1]}"
        for client in (Publisher, Subscriber):
            with pytest.raises(TimeoutError, match=place):
                client(f"tcp://{place}", timeout_s=0.05)
        with Control(f"http://{place}") as control, pytest.raises(ControlError, match=place):
            control.status()
        write_block(toy_block(1), block := tmp_path / "block.npz")
        done = run("replay", block, "--to", f"tcp://{place}", "--timeout-s", 0, check=False)
    assert done.returncode == 1 and f"No server subscribed at tcp://{place}" in done.stderr


def test_the_ten_line_loop_of_the_docs(server):
    server.add_decoder(toy_decoder())
    (code,) = snippets("docs/client.md", "python")
    code = code.replace(wire.DEFAULT_LISTEN, server.listen)
    drawn = []
    names = {"acquire": lambda: [[1, 2, 3, 4]] * 5, "draw": drawn.append}
    exec(code.replace(wire.DEFAULT_PUBLISH, server.publish), names)
    assert len(code.splitlines()) <= 10 and len(drawn) == 5
    assert drawn[-1].tolist() == server.control.trajectory(trial=0)["position"][-1]


@pytest.mark.parametrize(
    ("click_at", "stop_at", "clicks"), [(995, 990, True), (995, 997, False), (900, 0, False)]
)
def test_latest_skips_a_backlog_unread_but_keeps_a_fresh_click(
    monkeypatch, click_at, stop_at, clicks
):
    output = dict.fromkeys(("velocity", "position", "raw_velocity"), (0,))
    output |= {"t": None, "decoder": None, "run": "", "assist": 0}
    with zmq.Context.instance().socket(zmq.XPUB) as outlet:
        outlet.sndhwm = 0
        outlet.bind(address := f"inproc://backlog-{stop_at}")
        with Subscriber(address, timeout_s=0) as subscriber:
            assert outlet.poll(30_000)
            for seq in range(1000):
                own = {"seq": seq, "click": seq == click_at, "valid": seq != stop_at}
                outlet.send_multipart([wire.DECODED, wire.pack(output | own)])
            monkeypatch.setattr(wire, "unpack", unpack := Mock(wraps=wire.unpack))
            newest = subscriber.latest()
    assert (newest.seq, newest.click) == (999, clicks) and unpack.call_count < 50


def test_each_method_of_control_calls_a_route_with_keys_that_it_takes(monkeypatch, tmp_path):
    api = json.loads((ROOT / "protos" / "openapi.json").read_text())
    (path := tmp_path / "file.npz").touch()
    values = {"path": path, "blocks": ["{id}"], "channels": [0], "kind": "grid"}
    monkeypatch.setattr(Control, "request", request := Mock(return_value=b""))
    with Control() as control:
        for name, method in inspect.getmembers(control, inspect.ismethod):
            if name.startswith("_") or name == "close":
                continue
            known = inspect.signature(method).parameters.values()
            needed = [p.name for p in known if p.default is p.empty and p.kind != p.VAR_KEYWORD]
            method(*(values.get(argument, "{id}") for argument in needed))
            (verb, route), options = request.call_args
            operation = api["paths"][route][verb.lower()]
            if body := options.get("json"):
                model = re.search(r"schemas/(\w+)", str(operation["requestBody"]))[1]
                assert body.keys() <= api["components"]["schemas"][model]["properties"].keys()
            assert f"`{name}(" in (ROOT / "docs" / "client.md").read_text("utf-8")
