"""A source that keeps real time, and a reader that keeps every output, each in a thread."""

import threading
import time
from array import array
from collections import deque

import numpy as np

from decoder_client import Publisher, Subscriber
from tests.support import wait_for

REASONS = (None, "stopped", "late", "stalled", "ended")


class Rig:
    """`made` counts the bins so far. While `held` is set they pile up, as in a paused bridge."""

    def __init__(self, server, bin_s, channels, seed=0):
        self.bin_s, self.made, self.held = bin_s, 0, False
        self.seq, self.reason, self.position = array("q"), array("b"), array("d")
        self.runs = {}  # the row at which each engine's outputs begin
        self.newest = -1  # the seq of the newest output
        self._rows = np.random.default_rng(seed).poisson(3, (1000, channels)).astype("u1")
        self._ending = threading.Event()
        self._threads = [
            threading.Thread(target=self._read, args=[Subscriber(server.publish)]),
            threading.Thread(target=self._send, args=[Publisher(server.listen, bin_s=bin_s)]),
        ]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._ending.set()
        for thread in self._threads:
            thread.join()

    def stream(self, seconds):
        """Wait until the source has made that much more."""
        goal = self.made + seconds / self.bin_s
        wait_for(lambda: self.made >= goal, 60)

    def answered(self):
        """Wait until a bin made from now on has its output. Returns its seq, or an earlier one."""
        seq = self.made + 1
        wait_for(lambda: self.newest >= seq, 60)
        return seq

    def _send(self, publisher):
        start, unsent = time.monotonic(), deque()
        with publisher:
            while not self._ending.wait(start + self.made * self.bin_s - time.monotonic()):
                unsent.append(self.made)
                self.made += 1
                while unsent and not self.held:
                    seq = unsent.popleft()
                    publisher.counts(self._rows[seq % len(self._rows)], seq=seq)

    def _read(self, subscriber):
        with subscriber:
            while not self._ending.is_set():
                if output := subscriber.read(0.05):
                    assert output.valid == (output.reason is None)
                    assert output.valid or not output.velocity.any()
                    self.runs.setdefault(output.run, len(self.seq))
                    self.seq.append(output.seq)
                    self.reason.append(REASONS.index(output.reason))
                    self.position.extend(output.position)
                    self.newest = output.seq
