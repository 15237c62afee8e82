"""Open the engine's public sockets, and say plainly why one will not open."""

import ipaddress
import socket as native
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

from decoder_client import wire
from decoder_server.errors import UserError
from decoder_server.stream.keys import Doorkeeper

Socket = zmq.Socket[bytes]

QUEUED_OUTPUTS = 50_000  # for each subscriber; one that falls further behind loses the newest
HARD_MESSAGE_BYTES = 64 * wire.MAX_MESSAGE_BYTES  # past this, ZeroMQ hangs up on the sender
KEY_FILES = ("server.key", "server.key_secret", "client.key", "client.key_secret")

_MORE, _EVENTS = int(zmq.SNDMORE), int(zmq.EVENTS)  # an enum costs microseconds on a cold cache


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
    return bool(int(socket.get(_EVENTS)) & 1)  # POLLIN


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


class Sockets:
    """The SUB that bins come in on, and the XPUB that outputs leave by."""

    def __init__(self, context: zmq.Context[Any], options: EngineOptions) -> None:
        self.inlet: Socket = context.socket(zmq.SUB)
        self._outlet: Socket = context.socket(zmq.XPUB)
        inlet, outlet = self.inlet, self._outlet
        inlet.linger, outlet.linger = 0, 200
        inlet.maxmsgsize, outlet.maxmsgsize = HARD_MESSAGE_BYTES, 4096
        inlet.subscribe(b"")
        inlet.subscribe(wire.SYNC)  # tells a publisher that its `sync` will be answered
        outlet.sndhwm = QUEUED_OUTPUTS
        outlet.setsockopt(zmq.XPUB_VERBOSE, 1)
        # A connection takes the options of its moment: sources on this machine need no keys, and
        # only connections that the engine makes get a heartbeat.
        inlet.heartbeat_ivl, inlet.heartbeat_timeout = wire.HEARTBEAT_MS, wire.HEARTBEAT_TIMEOUT_MS
        for address in filter(is_local, options.sources):
            _attach(inlet, "--source", address)
        self._doorkeeper = Doorkeeper(context, Path(options.keys)) if options.keys else None
        if self._doorkeeper:
            self._doorkeeper.guard(inlet)
            self._doorkeeper.guard(outlet)
        _attach(outlet, "--publish", options.publish)
        for address in (a for a in options.sources if not is_local(a)):
            _attach(inlet, "--source", address)
        inlet.heartbeat_ivl = 0
        _attach(inlet, "--listen", options.listen)
        self.addresses = [s.getsockopt_string(zmq.LAST_ENDPOINT) for s in (inlet, outlet)]
        self._hang_ups = inlet.get_monitor_socket(zmq.EVENT_DISCONNECTED)

    def publish(self, topic: bytes, payload: bytes) -> None:
        self._outlet.send(topic, _MORE)
        self._outlet.send(payload)

    def acknowledge(self, answer: bytes) -> None:
        """A subscription is the only thing that a SUB can say to its publishers."""
        self.inlet.subscribe(answer)
        self.inlet.unsubscribe(answer)

    def hang_up(self) -> int | None:
        """A source's connection that has closed, once its last messages have been taken."""
        if has_input(self._hang_ups) and not has_input(self.inlet):
            return int(recv_monitor_message(self._hang_ups)["value"])
        return None

    def greet(self) -> bool:
        """Let new clients in, and say whether any has subscribed to the status."""
        if self._doorkeeper:
            self._doorkeeper.answer()
        asked = False
        for _ in range(100):
            if not has_input(self._outlet):
                break
            event = self._outlet.recv()
            asked |= event[:1] == b"\x01" and wire.STATUS.startswith(event[1:])
        return asked

    def close(self) -> None:
        self.inlet.disable_monitor()
        for socket in (self._hang_ups, self.inlet, self._outlet):
            socket.close()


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
    if sys.platform == "win32" or not path.is_socket():
        return path.exists()
    with native.socket(native.AF_UNIX) as probe:
        return probe.connect_ex(str(path)) == 0
