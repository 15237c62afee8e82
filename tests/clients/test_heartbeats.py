"""A machine that loses power closes no connection. Those who connected must find it again."""

import select
import socket
import threading
from contextlib import ExitStack, suppress

import pytest
import zmq

from decoder_client import Publisher, Subscriber, wire
from tests.support import SLOW_BIN_S, toy_decoder, wait_for


class Cable:
    """Relays TCP to an address. After `cut`, the connections so far stay open and carry nothing."""

    def __init__(self, stack, to):
        self._to = ("127.0.0.1", int(to.rpartition(":")[2]))
        self._listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        self.address = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self._peers, self._sockets, self._ending = {}, ExitStack(), threading.Event()
        (thread := threading.Thread(target=self._relay)).start()
        stack.callback(thread.join)
        stack.callback(self._ending.set)

    def cut(self):
        self._peers = {}

    def _relay(self):
        with self._sockets as sockets:
            while not self._ending.is_set():
                for ready in select.select([self._listener, *self._peers], [], [], 0.05)[0]:
                    if ready is self._listener:
                        near = sockets.enter_context(ready.accept()[0])
                        far = sockets.enter_context(socket.create_connection(self._to))
                        self._peers |= {near: far, far: near}
                    else:
                        self._pass_on(ready)

    def _pass_on(self, ready):
        with suppress(OSError, KeyError):
            if data := ready.recv(65536):
                return self._peers[ready].sendall(data)
        self._peers.pop(ready, None)


@pytest.mark.long
def test_clients_and_a_bound_source_are_found_again(start_server):
    with ExitStack() as stack:
        bound = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.PUB))
        bound.linger = 0
        bound.bind("tcp://127.0.0.1:*")
        to_source = Cable(stack, bound.last_endpoint.decode())
        server = start_server("--source", to_source.address)
        server.add_decoder(toy_decoder(bin_s=SLOW_BIN_S))
        to_inlet, to_outlet = Cable(stack, server.listen), Cable(stack, server.publish)
        publisher = stack.enter_context(Publisher(to_inlet.address, bin_s=SLOW_BIN_S))
        subscriber = stack.enter_context(Subscriber(to_outlet.address))

        def heard(mark):
            """A bin from the publisher, with an event from the bound source, reaches the reader."""
            bound.send_multipart([b"task", wire.pack({"recenter": [mark, 0]})])
            publisher.counts([0, 0, 0, 0])
            output = subscriber.latest(0.2)
            return output and output.position[0] == mark

        wait_for(lambda: heard(1))
        for cable in (to_source, to_inlet, to_outlet):
            cable.cut()
        wait_for(lambda: heard(2))


def test_an_idle_publisher_outlasts_the_answers_to_other_sources(monkeypatch):
    monkeypatch.setattr(wire, "HEARTBEAT_MS", 100)
    monkeypatch.setattr(wire, "HEARTBEAT_TIMEOUT_MS", 1000)
    with zmq.Context() as context, context.socket(zmq.SUB) as inlet:
        inlet.sndhwm = inlet.linger = 0
        inlet.bind("tcp://127.0.0.1:*")
        inlet.subscribe(b"")
        with (
            inlet.get_monitor_socket(zmq.EVENT_DISCONNECTED) as hang_ups,
            Publisher(inlet.last_endpoint.decode(), timeout_s=0) as idle,
        ):
            wait_for(lambda: (inlet.poll(0), idle.connected)[1])
            for token in range(3000):
                inlet.subscribe(b"synced %d" % token)
            assert not hang_ups.poll(1500)
