"""Helpers that tests share: the real command, the real server, and waiting on conditions."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from decoder_client import Control, ControlError, Publisher, Subscriber
from decoder_server.blocks import Block, write_block
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.runtime.linear import LinearModel

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "decoder_server"]
SLOW_BIN_S = 10.0  # a stream of such bins does not stall, however busy the machine


def need(present, what):
    """Skip without something from outside the project, except in CI, where nothing may skip."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def run(*args, check=True, **options):
    """Run `decoder-server` to its end. It must never show a traceback."""
    done = subprocess.run(
        [*COMMAND, *map(str, args)], capture_output=True, text=True, timeout=170, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert not check or done.returncode == 0, done.stderr
    return done


def wait_for(condition, timeout_s=30):
    """The condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {condition}"
        time.sleep(0.01)
    return value


def toy_decoder(channels=4, dims=2, bin_s=0.02, keep=0.5, seed=0):
    """A small linear decoder with random weights and some memory."""
    weights = np.random.default_rng(seed).normal(size=(dims, channels))
    model = LinearModel(keep * np.eye(dims), weights, np.zeros(dims), np.eye(dims), np.zeros(dims))
    names = [f"ch{i}" for i in range(channels)]
    return Decoder("ole", bin_s, 0.0, model, names, mean=np.ones(channels))


class Server:
    """A real `decoder-server serve` on free loopback ports: see `url`, `listen`, `publish`."""

    def __init__(self, data_dir, *args, env=None, **options):
        self.data_dir = Path(data_dir)
        self.log = self.data_dir.with_name(f"{self.data_dir.name}-{time.monotonic_ns()}.log")
        free = ["--port", "0", "--listen", "tcp://127.0.0.1:*", "--publish", "tcp://127.0.0.1:*"]
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [*COMMAND, "serve", "--json", "--data-dir", data_dir, *free, *map(str, args)],
                stdout=subprocess.PIPE,
                stderr=log,
                env=os.environ | (env or {}),
                **options,
            )
        with self.process.stdout as output:
            line = output.readline()
        assert line, (self.process.wait(), self.log.read_text())
        self.info = json.loads(line)
        self.url, self.listen, self.publish = (self.info[k] for k in ("url", "listen", "publish"))
        self.control = Control(self.url, token=self.info["token"])
        self._clients = [self.control]

    def publisher(self, **options):
        self._clients.append(Publisher(self.listen, **options))
        return self._clients[-1]

    def subscriber(self, **options):
        self._clients.append(Subscriber(self.publish, **options))
        return self._clients[-1]

    def add_decoder(self, decoder):
        """Upload a decoder and activate it."""
        files = {"file": ("decoder.npz", decoder.to_bytes())}
        self.control.request("POST", "/v1/decoders/upload", files=files)
        return self.control.activate(decoder.id)

    def add_block(self, block):
        """Upload a block, and return its id."""
        write_block(block, path := self.log.with_suffix(".npz"))
        return self.control.upload_block(path)["id"]

    def stop(self, how=signal.SIGTERM):
        """Stop it and return its exit code. A background error fails the test."""
        while self._clients:
            self._clients.pop().close()
        if self.process.poll() is None:
            self.process.send_signal(how)
        try:
            code = self.process.wait(30)
        finally:
            self.process.kill()
        assert "Traceback" not in self.log.read_text(), self.log.read_text()
        return code


def outputs(subscriber, count):
    """The next valid outputs."""
    got = []
    while len(got) < count:
        output = subscriber.read(30)
        assert output, f"only {len(got)} of {count} outputs came"
        got += [output] if output.valid else []
    return got


def refusal(call, *args, **options):
    """The HTTP status and the message with which a call of `Control` is refused."""
    with pytest.raises(ControlError) as caught:
        call(*args, **options)
    return caught.value.status, str(caught.value)


def toy_block(trials=24, channels=12, seed=0):
    """Center-out reaches of 30 bins after a hold of 10, with strongly tuned units."""
    rng, bins = np.random.default_rng(seed), np.arange(trials * 40)
    angle, reach = bins // 40 * np.pi / 4, bins % 40 >= 10
    target = 60 * np.column_stack([np.cos(angle), np.sin(angle)]).round(6)
    velocity = target * reach[:, None] / 0.6
    position = target * np.maximum(bins % 40 - 9, 0)[:, None] / 30
    preferred = np.linspace(0, 2 * np.pi, channels, endpoint=False)
    rates = 2 + 0.015 * velocity @ np.array([np.cos(preferred), np.sin(preferred)])
    kinematics = {"position": position, "velocity": velocity, "target": target}
    phase = np.where(reach, "reach", "hold")
    return Block(rng.poisson(rates).astype("u1"), 0.02, trial=bins // 40, phase=phase, **kinematics)
