"""Socket set-up that the publisher and the subscriber share."""

from __future__ import annotations

import os
import time
from pathlib import Path

import zmq
from zmq.auth import load_certificate

from decoder_client import wire


def connect(socket: zmq.Socket[bytes], address: str, keys: str | Path | None) -> None:
    """Connect, over CURVE if given the folder that `decoder-server keys` made."""
    try:
        if keys := keys or os.environ.get("DECODER_SERVER_KEYS"):
            socket.curve_serverkey = load_certificate(Path(keys, "server.key"))[0]
            public, secret = load_certificate(Path(keys, "client.key_secret"))
            socket.curve_publickey, socket.curve_secretkey = public, secret or b""
        socket.ipv6 = "[" in address
        socket.reconnect_ivl = 20
        socket.heartbeat_ivl = wire.HEARTBEAT_MS
        socket.heartbeat_timeout = wire.HEARTBEAT_TIMEOUT_MS
        socket.connect(address)
    except (zmq.ZMQError, OSError, ValueError) as error:
        socket.close(linger=0)
        raise ConnectionError(
            f"Cannot connect to {address}: {error}. An address looks like tcp://127.0.0.1:5560, "
            f"and a keys folder holds server.key and client.key_secret."
        ) from error


def deadline_after(timeout_s: float | None) -> float | None:
    return None if timeout_s is None else time.monotonic() + timeout_s


def readable(socket: zmq.Socket[bytes], deadline: float | None) -> bool:
    """Wait for a message until the deadline, on the monotonic clock."""
    while True:
        left_s = 0.25 if deadline is None else deadline - time.monotonic()
        # Short waits, because Windows does not deliver Ctrl-C during one.
        if socket.poll(max(0, int(min(left_s, 0.25) * 1000 + 0.999))):
            return True
        if left_s <= 0:
            return False
