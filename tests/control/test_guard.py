"""Tokens, hosts, origins, keys and limits. Every server here binds loopback only."""

import asyncio
import http.client
import io
from concurrent.futures import ThreadPoolExecutor

import httpx
import msgpack
import numpy as np
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from decoder_client import Control, Publisher, Subscriber
from decoder_server.blocks.journal import HEADER, frame_chunk
from decoder_server.cli import serve
from decoder_server.control.app import create_app
from decoder_server.control.guard import Access
from decoder_server.errors import UserError
from tests.support import refusal, run, toy_block, toy_decoder, wait_for

WALL = "http://wall.example:3000"


def feed(server, query="", **options):
    with connect(f"{server.url.replace('http', 'ws')}/v1/live{query}", proxy=None, **options) as ws:
        return ws.recv(30)


def test_foreign_hosts_and_origins_are_refused(start_server):
    server = start_server("--allow-origin", WALL, "--allow-host", "rig.example")
    with httpx.Client(base_url=server.url, trust_env=False) as http:
        for headers, status in [
            ({"Host": "evil.example"}, 403),
            ({"Host": "127.0.0.1.evil.example:8000"}, 403),
            ({"Origin": "http://evil.example"}, 403),
            ({"Origin": "http://127.0.0.1:1"}, 403),
            ({"Origin": "null"}, 403),
            ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Mode": "no-cors"}, 403),
            ({"Host": "localhost:9"}, 200),
            ({"Host": "[::1]:9"}, 200),
            ({"Host": "RIG.example"}, 200),
            ({"Origin": server.url}, 200),
            ({"Origin": WALL}, 200),
        ]:
            response = http.patch("/v1/settings", json={"stop": status != 200}, headers=headers)
            assert response.status_code == status, headers
            assert not server.control.settings()["stop"]
        assert response.headers["access-control-allow-origin"] == WALL
    assert feed(server, origin=WALL)
    with pytest.raises(InvalidStatus, match="403"):
        feed(server, origin="http://evil.example")


def test_tokens(start_server):
    server = start_server("--token", "full-secret", "--allow-origin", WALL)
    reader = server.info["read_token"]
    with Control(server.url) as nobody, Control(server.url, token=reader) as wall:
        for path in ("/v1/status", "/metrics", "/v1/blocks?token=wrong", "/v1/status?token=é"):
            assert refusal(nobody.request, "GET", path)[0] == 401
        assert refusal(nobody.request, "POST", "/v1/blocks?token=full-secret")[0] == 401
        assert nobody.request("GET", "/healthz") == {"ok": True}
        assert wall.request("GET", "/v1/live")["read_only"]
        assert refusal(wall.settings, stop=True)[0] == 403
    assert server.control.settings(gain=2)["gain"] == 2
    assert feed(server, f"?token={reader}")
    with pytest.raises(InvalidStatus, match="403"):
        feed(server)
    asking = {"Origin": WALL, "Access-Control-Request-Method": "PATCH"}
    assert httpx.options(f"{server.url}/v1/settings", headers=asking, trust_env=False).is_success


def test_off_loopback_needs_tokens_and_keys_or_trust(monkeypatch):
    """The server itself is stood in for, so that nothing ever listens off loopback."""
    started = []
    monkeypatch.setattr("decoder_server.control.server.serve", lambda *a, **_: started.append(a[2]))
    everywhere = "tcp://0.0.0.0:5560"
    for options in ({"listen": everywhere}, {"publish": "tcp://*:5561"}, {"source": [everywhere]}):
        with pytest.raises(UserError, match=r"--keys.*--trust-network"):
            serve.command(**options)
    serve.command(host="0.0.0.0", listen=everywhere, trust_network=True)
    serve.command()
    public, local = started
    assert len({public.token, public.read_token}) == 2 and len(public.token) >= 24
    assert local.token is None


def test_off_loopback_an_address_is_its_own_host_and_a_name_is_not():
    """In this process, with no socket."""

    async def status(host):
        app = create_app(None, Access("0.0.0.0", "full", "read"))
        async with httpx.AsyncClient(transport=httpx.ASGITransport(app)) as http:
            return (await http.get(f"http://{host}/v1/status")).status_code

    hosts = ("192.0.2.7:8000", "[2001:db8::7]:8000", "evil.example")
    with ThreadPoolExecutor(1) as pool:  # Playwright may hold this thread's event loop
        assert [pool.submit(asyncio.run, status(h)).result() for h in hosts] == [401, 401, 403]


@pytest.mark.long
def test_curve_admits_only_its_own_keys(start_server, tmp_path):
    keys, foreign = tmp_path / "keys", tmp_path / "foreign"
    for folder in (keys, foreign):
        run("keys", folder)
    assert "exists" in run("keys", keys, check=False).stderr
    assert not (keys / "server.key_secret").stat().st_mode & 0o077
    (foreign / "server.key").write_bytes((keys / "server.key").read_bytes())
    server = start_server("--keys", keys)
    server.add_decoder(toy_decoder())
    publisher, subscriber = server.publisher(keys=keys), server.subscriber(keys=keys)
    assert subscriber.answer(publisher.counts([1, 2, 3, 4])).valid
    publisher.close()
    for wrong in (None, foreign):
        for client, address in ((Publisher, server.listen), (Subscriber, server.publish)):
            with pytest.raises(TimeoutError, match="keys"):
                client(address, keys=wrong, timeout_s=0.3)
    server.control.replay(server.add_block(toy_block(1, channels=4)), speed=0)
    wait_for(lambda: server.control.status()["bins"]["decoded"] == 41)


def test_requests_past_the_limits_are_refused_unread(start_server, tmp_path):
    server = start_server("--max-upload-mb", 2)
    for path, size in (("/v1/blocks/upload", 3 * 2**20), ("/v1/decoders", 2**20 + 1)):
        connection = http.client.HTTPConnection(server.url.removeprefix("http://"), timeout=30)
        connection.request("POST", path, headers={"Content-Length": str(size)})
        with connection.getresponse() as response:
            assert response.status == 413 and b"limit" in response.read()
        connection.close()
    np.savez_compressed(
        bomb := tmp_path / "bomb.npz", counts=np.zeros((5000, 1000), "u1"), bin_s=0.02
    )
    assert "past the limit of 4 MB" in refusal(server.control.upload_block, bomb)[1]
    np.savez_compressed(file := io.BytesIO(), decoder=np.zeros(5 * 2**20, "u1"))
    wide = msgpack.packb(["bin", 0, 0.02, "u1", bytes(50_000), {}, None, None])
    narrow = msgpack.packb(["bin", 1, 0.02, "u1", b"\1", {}, None, None])
    for path, name, data in [
        ("/v1/decoders/upload", "d.npz", file.getvalue()),
        ("/v1/blocks/upload", "b.journal", HEADER + frame_chunk(wide + 100 * narrow)),
    ]:
        status, message = refusal(
            server.control.request, "POST", path, files={"file": (name, data)}
        )
        assert status == 422 and "past the limit of 4 MB" in message
    unannounced = {
        "content": iter([b" " * 2**20, b"{}"]),
        "headers": {"content-type": "application/json"},
    }
    assert refusal(server.control.request, "PATCH", "/v1/settings", **unannounced)[0] == 413
