"""A stand-in for Open Ephys's ZMQ Interface plugin: its two sockets, and its frames."""

import json
from functools import cache

import numpy as np
import zmq

RATE_HZ, BUFFER, BIN = 30_000, 690, 600  # a buffer of 23 ms and a bin of 20 ms, in samples
HELD_BACK = 100  # samples that end a buffer, whose spikes the Spike Detector sends with the next
SEND_LIMIT = 1000  # messages: ZeroMQ's default, past which the plugin's socket drops them
_encode = json.JSONEncoder(separators=(",\r\n    ", ": ")).encode  # the plugin sends a key a line
_zeros = cache(bytes)


def electrode_names(count):
    return [f"Electrode {i + 1}" for i in range(count)]


def random_spikes(channels, rate_hz, buffers, seed=0):
    """Rows of sample and channel, in order of time."""
    rng, samples = np.random.default_rng(seed), buffers * BUFFER
    count = round(channels * rate_hz * samples / RATE_HZ)
    times = np.sort(rng.integers(samples - HELD_BACK, size=count))
    return np.column_stack([times, rng.integers(channels, size=count)])


def true_bins(spikes, channels, buffers):
    counts = np.zeros((buffers * BUFFER // BIN + 1, channels), int)
    np.add.at(counts, (spikes[:, 0] // BIN, spikes[:, 1]), 1)
    return counts[:-1]


class Paced:
    """Messages whose headers are written as each is sent, as the plugin writes its own.

    Frames that were all made ahead can fill the socket before ZeroMQ's thread has woken.
    """

    def __init__(self, messages):
        self._messages = [(kind, json.loads(header), data) for kind, header, data in messages]

    def __len__(self):
        return len(self._messages)

    def __iter__(self):
        return ((kind, _encode(header).encode(), data) for kind, header, data in self._messages)


class Acquisition:
    """Makes the messages of one run of the GUI, each as its three frames."""

    def __init__(self):
        self.number = 0

    def spike(self, sample, electrode, stream="probe"):
        spike = {"stream": stream, "source_node": 104, "electrode": electrode, "sample_num": sample}
        spike |= {"num_channels": 1, "num_samples": 40, "sorted_id": 0, "threshold": [-50.0]}
        return self._frames(b"EVENT\0", {"type": "spike", "spike": spike}, 160)

    def data(self, start, channel=0, samples=BUFFER, rate_hz=RATE_HZ):
        content = {"stream": "probe", "channel_num": channel, "num_samples": samples}
        content |= {"sample_num": start, "sample_rate": float(rate_hz)}
        return self._frames(b"DATA\0", {"type": "data", "content": content}, 4 * samples)

    def ttl(self, sample):
        content = {"stream": "probe", "source_node": 100, "type": 3, "sample_num": sample}
        return self._frames(b"EVENT\0", {"type": "event", "content": content}, 10)

    def buffers(self, spikes, count, continuous=2, size=BUFFER):
        """A list of messages for each buffer: its spikes, and then its continuous channels."""
        for start in range(0, count * size, size):
            first, last = np.searchsorted(spikes[:, 0] + HELD_BACK, [start, start + size])
            found = [self.spike(s, f"Electrode {c + 1}") for s, c in spikes[first:last].tolist()]
            yield found + [self.data(start, channel, size) for channel in range(continuous)]

    def voltage(self, microvolts, first=0, size=BUFFER, rate_hz=RATE_HZ):
        """A list of messages for each buffer of T × N samples."""
        for at in range(0, len(microvolts), size):
            rows = microvolts[at : at + size].T.astype("<f4")
            yield [
                [*self.data(first + at, channel, len(row), rate_hz)[:2], row.tobytes()]
                for channel, row in enumerate(rows)
            ]

    def _frames(self, envelope, header, size):
        self.number += 1
        header = {"message_num": self.number, **header, "data_size": size, "timestamp": 17 * 10**11}
        return [envelope, _encode(header).encode(), _zeros(size)]


class Plugin:
    def __init__(self, port):
        self._context = zmq.Context()
        # An XPUB is a PUB that shows when its reader has come.
        self._data, self._heart = self._context.socket(zmq.XPUB), self._context.socket(zmq.REP)
        self._data.sndhwm = SEND_LIMIT
        for offset, socket in enumerate((self._data, self._heart)):
            socket.rcvtimeo = 30_000
            socket.bind(f"tcp://127.0.0.1:{port + offset}")

    def await_reader(self):
        assert self._data.recv().startswith(b"\x01")

    def heartbeat(self):
        beat = self._heart.recv_json()
        self._heart.send(b"heartbeat received")
        return beat

    def send(self, messages, patiently=False):
        """The plugin never waits. A test that outruns real time must, or it would lose messages."""
        self._data.set(zmq.XPUB_NODROP, patiently)
        for *frames, last in messages:
            for frame in frames:
                self._data.send(frame, zmq.SNDMORE)
            self._data.send(last)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._context.destroy(linger=0)
