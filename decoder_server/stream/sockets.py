"""Open the engine's public sockets, and say plainly why one will not open."""

import ipaddress
import socket as native
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import zmq

from decoder_client import wire
from decoder_server.errors import UserError

Socket = zmq.Socket[bytes]

QUEUED_OUTPUTS = 50_000  # for each subscriber; one that falls further behind loses the newest
HARD_MESSAGE_BYTES = 64 * wire.MAX_MESSAGE_BYTES  # past this, ZeroMQ hangs up on the sender
KEY_FILES = ("server.key", "server.key_secret", "client.key", "client.key_secret")


@dataclass(frozen=True)
class EngineOptions:
    listen: str = wire.DEFAULT_LISTEN
    publish: str = wire.DEFAULT_PUBLISH
    sources: list[str] = field(default_factory=list)
    keys: str | None = None  # a folder with KEY_FILES
    spin: bool = False
    cpus: list[int] = field(default_factory=list)
    realtime: bool = False


def has_input(socket: Socket) -> bool:
    return bool(int(socket.get(zmq.EVENTS)) & 1)  # POLLIN, without the cost of an enum


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def is_local(address: str) -> bool:
    """Whether only this machine can reach a ZeroMQ address."""
    scheme, _, rest = address.partition("://")
    return scheme == "ipc" or (scheme == "tcp" and is_loopback(rest.rpartition(":")[0]))


def reachable(address: str) -> str:
    """Where a process on this machine connects to reach a bound address."""
    return address.replace("//0.0.0.0:", "//127.0.0.1:").replace("//[::]:", "//[::1]:")


def open_sockets(context: zmq.Context[Any], options: EngineOptions) -> tuple[Socket, Socket]:
    """The SUB that bins come in on, and the XPUB that outputs leave by."""
    inlet, outlet = context.socket(zmq.SUB), context.socket(zmq.XPUB)
    inlet.linger, outlet.linger = 0, 200
    inlet.maxmsgsize, outlet.maxmsgsize = HARD_MESSAGE_BYTES, 4096
    inlet.subscribe(b"")
    inlet.subscribe(wire.SYNC)  # tells a publisher that its `sync` will be answered
    outlet.sndhwm = QUEUED_OUTPUTS
    outlet.setsockopt(zmq.XPUB_VERBOSE, 1)
    # A connection takes the options of its moment, so sources on this machine need no keys.
    for address in filter(is_local, options.sources):
        _attach(inlet, "--source", address)
    if options.keys:
        _require_keys(context, Path(options.keys), inlet, outlet)
    _attach(outlet, "--publish", options.publish)
    for address in (a for a in options.sources if not is_local(a)):
        _attach(inlet, "--source", address)
    _attach(inlet, "--listen", options.listen)
    return inlet, outlet


def _attach(socket: Socket, flag: str, address: str) -> None:
    socket.ipv6 = "[" in address
    try:
        if flag == "--source":
            socket.connect(address)
        elif address.startswith("ipc://") and _ipc_in_use(Path(address.removeprefix("ipc://"))):
            raise zmq.ZMQError(zmq.EADDRINUSE)
        else:
            socket.bind(address.replace("//localhost:", "//127.0.0.1:"))
    except zmq.ZMQError as error:
        if error.errno == zmq.EADDRINUSE:
            raise UserError(
                f"{address} is already in use. Stop the program that has it, or choose another "
                f"with {flag}."
            ) from None
        raise UserError(
            f"Cannot open {flag} {address}: {zmq.strerror(error.errno or 0)}. "
            f"An address looks like tcp://127.0.0.1:5560 or ipc:///tmp/counts."
        ) from None


def _ipc_in_use(path: Path) -> bool:
    """ZeroMQ would silently delete whatever has the name."""
    if not path.is_socket():
        return path.exists()
    with native.socket(native.AF_UNIX) as probe:
        return probe.connect_ex(str(path)) == 0


def _require_keys(context: zmq.Context[Any], folder: Path, *sockets: Socket) -> None:
    """Encrypt, and admit only clients whose public key is in the folder."""
    from zmq.auth import load_certificate
    from zmq.auth.thread import ThreadAuthenticator

    try:
        public, secret = load_certificate(folder / "server.key_secret")
        load_certificate(folder / "client.key_secret")  # replays connect with it
    except (OSError, ValueError) as error:
        raise UserError(
            f"Cannot use the keys in {folder}: {error}. Make them with 'decoder-server keys'."
        ) from None
    authenticator = ThreadAuthenticator(context)
    authenticator.start()
    authenticator.configure_curve(location=folder)
    for socket in sockets:
        socket.curve_publickey, socket.curve_secretkey = public, secret or b""
        socket.curve_server = True
