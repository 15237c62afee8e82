"""The sockets of the Open Ephys bridge: the plugin's data, and the heartbeats that it expects."""

import json
import uuid
from contextlib import suppress
from threading import Event
from time import monotonic
from typing import Protocol

import zmq

from decoder_client.wire import Bin
from decoder_server.errors import UserError
from decoder_server.rigs.bridges.log import POLL_S, QUIET_S, Log
from decoder_server.rigs.bridges.server import Uplink
from decoder_server.stream.sockets import HARD_MESSAGE_BYTES, Socket, has_input

HEARTBEAT_S = 2.0
QUEUED_MESSAGES = 100_000  # a few seconds of a dense probe


class Reader(Protocol):
    topic: bytes  # the start of the envelopes that it needs
    buffers: int
    spikes: int

    def handle(self, header: bytes, payload: bytes) -> list[Bin]:
        """The bins that a message completes."""

    def flush(self) -> list[Bin]:
        """The bins that it was holding, once the plugin is silent."""

    def describe(self, address: str) -> str:
        """How things stand, while buffers come."""


def run(address: str, reader: Reader, uplink: Uplink, log: Log, stop: Event) -> None:
    host, _, port = address.rpartition(":")
    if not (host.startswith("tcp://") and port.isdecimal() and 0 < int(port) < 65535):
        raise UserError(f"--plugin takes an address such as tcp://127.0.0.1:5556; got {address}.")
    beat = {"application": "decoder-server", "uuid": str(uuid.uuid4()), "type": "heartbeat"}
    # A DEALER speaks to a REP as a REQ does, but does not hang on a reply that never comes.
    with (
        _connect(zmq.SUB, address) as data,
        _connect(zmq.DEALER, f"{host}:{int(port) + 1}") as heart,
    ):
        data.subscribe(reader.topic)
        beat_at = alive_until = 0.0
        look_at, seen = monotonic() + QUIET_S, (0, 0)
        while not stop.is_set():
            _relay(data, reader, uplink, log)
            now = monotonic()
            if now >= beat_at:
                with suppress(zmq.Again):  # the plugin is away
                    heart.send_multipart([b"", json.dumps(beat).encode()], zmq.NOBLOCK)
                    beat_at = now + HEARTBEAT_S
            while has_input(heart):
                heart.recv_multipart()
                alive_until = now + 2.5 * HEARTBEAT_S
            uplink.check()
            if now >= look_at:
                fresh = reader.buffers > seen[0], reader.spikes > seen[1]
                for bin in [] if any(fresh) else reader.flush():
                    uplink.forward(bin)
                log.state("source", _describe(address, reader, *fresh, now < alive_until))
                look_at, seen = now + QUIET_S, (reader.buffers, reader.spikes)


def _relay(data: Socket, reader: Reader, uplink: Uplink, log: Log) -> None:
    """Handle messages for about POLL_S. Tens of thousands come a second, so this is kept lean."""
    receive, handle, until = data.recv, reader.handle, monotonic() + POLL_S
    with suppress(zmq.Again):
        while monotonic() < until:
            if not receive(copy=False).more:
                log.trouble("malformed", "Skipped a message of the plugin: it has no header.")
                continue
            frame = header = receive(copy=False)
            while frame.more:
                frame = receive(copy=False)
            for bin in handle(header.bytes, frame.bytes):
                uplink.forward(bin)


def _connect(kind: int, address: str) -> Socket:
    socket: Socket = zmq.Context.instance().socket(kind)
    socket.linger, socket.rcvtimeo = 0, round(POLL_S * 1000)
    socket.rcvhwm, socket.maxmsgsize = QUEUED_MESSAGES, HARD_MESSAGE_BYTES
    socket.immediate, socket.ipv6 = kind == zmq.DEALER, "[" in address
    # A machine that loses power never hangs up, so ask the system to notice.
    socket.tcp_keepalive = socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = 1
    try:
        socket.connect(address)
    except zmq.ZMQError as error:
        socket.close()
        raise UserError(f"Cannot connect to --plugin {address}: {error.strerror}.") from None
    return socket


def _describe(address: str, reader: Reader, clock: bool, spikes: bool, alive: bool) -> str:
    if clock:
        return reader.describe(address)
    if spikes:
        return "Waiting for a clock: select at least one continuous channel in the ZMQ Interface."
    if alive:
        return f"Waiting for acquisition to start: the plugin at {address} sends nothing to bin."
    return f"Waiting for Open Ephys at {address}. Add a ZMQ Interface to its signal chain."
