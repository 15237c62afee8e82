"""Starting, stopping, restarting, and killing each process."""

import os
import random
import signal
import socket

import numpy as np
import psutil
import pytest

from decoder_server.blocks import read_block
from decoder_server.decoding.decoder import save_decoder
from tests.support import run, toy_block, toy_decoder, wait_for

COUNTS = [1, 0, 2, 1]
FREE = ["--port", 0, "--listen", "tcp://127.0.0.1:*", "--publish", "tcp://127.0.0.1:*"]


def failed_start(data_dir, *args):
    done = run("serve", "--data-dir", data_dir, *FREE, *args, check=False)
    assert done.returncode == 1
    return done.stderr


def gone(processes):
    def ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return wait_for(lambda: all(map(ended, processes)))


@pytest.mark.long
def test_a_clean_stop_keeps_everything(start_server):
    server = start_server()
    uploaded = server.add_block(toy_block())
    first, second = toy_decoder(), toy_decoder(seed=1)
    server.add_decoder(first)
    server.add_decoder(second)
    settings = server.control.settings(gain=2, bounds=[[-9, 9], [-9, 9]])
    live = server.control.start_block("left open")["id"]
    publisher = server.publisher()
    for _ in range(10):
        publisher.counts(COUNTS)
    publisher.flush()
    position = server.control.status()["position"]
    children = psutil.Process(server.process.pid).children()
    # On Windows, a child that waits on its standard input hangs when it imports SciPy.
    assert {os.readlink(f"/proc/{child.pid}/fd/0") for child in children} == {os.devnull}  # noqa: PTH115
    ranks = sorted(child.nice() for child in children)  # the engine, and a worker
    assert ranks[0] <= psutil.Process(server.process.pid).nice() <= ranks[1]
    assert server.stop(signal.SIGINT) == 0
    assert len(children) == 2 and not any(child.is_running() for child in children)

    server = start_server("--stop-after-crash")
    control, status = server.control, server.control.status()
    assert (status["position"], status["crash"], status["warnings"]) == (position, None, [])
    blocks = {block["id"]: block for block in control.request("GET", "/v1/blocks")}
    assert blocks[uploaded]["bins"] == 960
    assert (blocks[live]["name"], blocks[live]["bins"]) == ("left open", 10)
    assert not blocks[live]["interrupted"] and not blocks[live]["collecting"]
    assert control.settings() == settings and control.status()["decoder"] == second.id
    assert control.roll_back()["id"] == first.id
    with socket.create_connection(("127.0.0.1", int(server.url.rpartition(":")[2]))) as caller:
        caller.sendall(b"POST /v1/blocks HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n")
        control.status()
        assert server.stop(signal.SIGTERM) == 0  # with no traceback for the unfinished request


@pytest.mark.long
def test_start_up_names_what_is_wrong(server, tmp_path):
    other = tmp_path / "other"
    assert "Another decoder-server" in failed_start(server.data_dir)
    assert f"{server.listen} is already in use" in failed_start(other, "--listen", server.listen)
    port = server.url.rpartition(":")[2]
    assert f"Port {port} is already in use" in failed_start(other, "--port", port)
    (broken := tmp_path / "broken.npz").write_bytes(toy_decoder().to_bytes()[:500])
    assert "broken.npz is damaged" in failed_start(other, "--decoder", broken)
    (other / "state.json").write_text('{"format_version": 2}')
    assert "state.json is from a newer" in failed_start(other)
    (other / "state.json").write_text('{"format_version": 1, "settingz": {"speed_limit": 100}}')
    assert "state.json is damaged" in failed_start(other)


@pytest.mark.long
def test_a_crash_is_told_and_keeps_the_position(start_server):
    def crash(server):
        subscriber = server.subscriber()
        last = subscriber.answer(server.publisher().counts(COUNTS))
        children = psutil.Process(server.process.pid).children()
        server.process.kill()
        gone(children)
        return last

    server = start_server()
    server.add_decoder(toy_decoder(keep=0))
    first = crash(server)
    server = start_server()
    status = server.control.status()
    assert status["crash"] in status["warnings"] and status["crash"] in server.log.read_text()
    second = crash(server)
    assert second.valid
    np.testing.assert_allclose(second.position, 2 * first.position)

    server = start_server("--stop-after-crash")
    output = server.subscriber().answer(server.publisher().counts(COUNTS))
    assert output.reason == "stopped" and output.position.tolist() == second.position.tolist()
    assert "the stop switch is on" in server.control.status()["warnings"][0]
    server.control.settings(stop=False)
    assert not any("uncleanly" in text for text in server.control.status()["warnings"])


@pytest.mark.long
def test_settings_that_the_disk_refused_lead_to_a_stopped_start(start_server):
    server = start_server(env={"PYTHONDONTWRITEBYTECODE": "1"})
    psutil.Process(server.process.pid).rlimit(psutil.RLIMIT_FSIZE, (0, 0))
    assert server.control.settings(speed_limit=100)["speed_limit"] == 100
    assert "will not survive a restart" in server.control.status()["warnings"][0]
    assert server.stop() == 0
    status = start_server().control.status()
    assert status["state"] == "stopped" and "could not be saved" in status["warnings"][0]


@pytest.mark.long
def test_a_damaged_active_decoder_stops_start_up_and_a_lost_card_does_not(start_server, tmp_path):
    save_decoder(decoder := toy_decoder(), file := tmp_path / "mine.npz")
    server = start_server(env={"DECODER_SERVER_DECODER": str(file)})
    block, removed = server.add_block(toy_block()), server.add_block(toy_block(1))
    server.stop()
    (server.data_dir / "blocks" / f"{removed}.npz").unlink()
    stored = server.data_dir / "decoders" / f"{decoder.id}.npz"
    stored.write_bytes(b"lost")
    assert stored.name in failed_start(server.data_dir)
    (server.data_dir / "blocks" / f"{block}.json").write_text("{")
    control = start_server("--decoder", file).control
    assert control.status()["decoder"] == decoder.id
    assert control.request("GET", f"/v1/blocks/{block}")["trials"] == 24
    assert wait_for(lambda: control.status()["warnings"])[0].startswith(f"Block {removed}: ")


def test_a_killed_server_frees_its_ports_and_its_block_opens(start_server):
    rng, expected = random.Random(0), {}
    for _ in range(2):
        server = start_server()
        server.add_block(toy_block(trials=1))  # so that there is a worker to leave behind
        block = server.control.start_block()["id"]
        publisher, safe = server.publisher(), rng.randrange(1, 500)
        for seq in range(safe + rng.randrange(3000)):
            publisher.counts([seq % 256, 1])
            if seq + 1 == safe:
                publisher.flush()
                server.control.request("GET", f"/v1/blocks/{block}/trajectory")
        children = psutil.Process(server.process.pid).children()
        server.process.kill()
        expected[block] = safe
        gone(children)
        socket.create_server(("127.0.0.1", int(server.listen.rpartition(":")[2]))).close()

    server = start_server()
    for block, safe in expected.items():
        card = server.control.request("GET", f"/v1/blocks/{block}")
        counts = read_block(server.data_dir / "blocks" / f"{block}.journal").counts
        assert card["interrupted"] and card["bins"] == len(counts) >= safe
        assert counts[:, 0].tolist() == [seq % 256 for seq in range(len(counts))]
