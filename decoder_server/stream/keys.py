"""Encrypt the public sockets, and admit only the clients whose public key is in a folder."""

from pathlib import Path
from typing import Any

import zmq
from zmq.utils import z85

from decoder_server.errors import UserError


class Doorkeeper:
    """Answers ZeroMQ's question about each new client (RFC 27), when the engine has a moment.

    pyzmq's own authenticator needs an event loop that Windows does not give it.
    """

    def __init__(self, context: zmq.Context[Any], folder: Path) -> None:
        from zmq.auth import load_certificate, load_certificates

        try:
            self._public, self._secret = load_certificate(folder / "server.key_secret")
            load_certificate(folder / "client.key_secret")  # replays connect with it
            self._admitted = set(load_certificates(folder))
        except (OSError, ValueError) as error:
            raise UserError(
                f"Cannot use the keys in {folder}: {error}. Make them with 'decoder-server keys'."
            ) from None
        self._questions: zmq.Socket[bytes] = context.socket(zmq.REP)
        self._questions.bind("inproc://zeromq.zap.01")

    def guard(self, socket: zmq.Socket[bytes]) -> None:
        socket.curve_publickey, socket.curve_secretkey = self._public, self._secret or b""
        socket.curve_server = True

    def answer(self) -> None:
        while self._questions.poll(0):
            version, request, _, _, _, mechanism, *keys = self._questions.recv_multipart()
            admitted = mechanism == b"CURVE" and z85.encode(keys[0]) in self._admitted
            verdict = [b"200", b"OK"] if admitted else [b"400", b"Unknown key"]
            self._questions.send_multipart([version, request, *verdict, b"", b""])
