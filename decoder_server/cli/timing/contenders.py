"""The floor and the server, each started afresh and ready to be timed."""

import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import psutil

from decoder_client import Control, wire
from decoder_server.cli.scratch import scratch_server
from decoder_server.cli.timing.turns import Contender, zmq_trip
from decoder_server.control import processes
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.runtime.linear import LinearModel


def random_decoder(channels: int) -> Decoder:
    """The shape and the cost of a smoothed 2-D OLE."""
    weights = np.random.default_rng(0).normal(size=(2, channels))
    model = LinearModel(0.8 * np.eye(2), weights, np.zeros(2), np.eye(2), np.zeros(2))
    names = [f"ch{i}" for i in range(channels)]
    return Decoder("ole", wire.DEFAULT_BIN_S, 0.0, model, names, np.full(channels, 0.4))


def family(pid: int) -> list[psutil.Process]:
    parent = psutil.Process(pid)
    return [parent, *parent.children(recursive=True)]


@contextmanager
def floor(channels: int) -> Iterator[Contender]:
    process = processes.spawn("decoder_server.cli.timing.floor", stdout=subprocess.PIPE)
    assert process.stdout
    try:
        listen, publish = process.stdout.readline().decode().split()
        with zmq_trip(listen, publish, wire.COUNTS) as trip:
            yield Contender("floor", channels, trip, family(process.pid))
    finally:
        processes.end(process)
        process.stdout.close()


@contextmanager
def product(name: str, decoder: Decoder, **engine: Any) -> Iterator[tuple[Contender, Control]]:
    """A whole server that decodes and records. `engine` may set fields of EngineOptions."""
    with scratch_server(**engine) as server, Control(server.url) as control:
        control.request("POST", "/v1/decoders/upload", files={"file": decoder.to_bytes()})
        control.activate(decoder.id)
        control.start_block()
        own = family(psutil.Process(control.status()["engine_pid"]).ppid())
        with zmq_trip(server.listen, server.publish, wire.DECODED) as trip:
            yield Contender(name, decoder.n_channels, trip, own), control
