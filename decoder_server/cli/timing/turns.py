"""Time contenders in turns, so that a machine's moods fall on all of them alike."""

import gc
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import psutil
import zmq
from numpy.typing import NDArray

from decoder_client import wire
from decoder_server.errors import UserError

TURN_BINS = 50
WARM_UP_BINS = 5  # of each turn, not timed: after a pause, the server checks for a backlog
TIMEOUT_MS = 10_000
JITTER_S = 0.003  # a real source is this much early or late
UNRELIABLE_STOLEN = 0.02  # a share of all processor time

# Sends a `counts` payload, and returns the seconds until the answer to that `seq` was in hand.
Trip = Callable[[int, bytes], float]


@dataclass
class Contender:
    name: str
    channels: int
    trip: Trip
    processes: list[psutil.Process]  # each parent before its children
    seq: int = 0
    times_s: list[float] = field(default_factory=list)
    elapsed_s: float = 0.0  # in its turns
    cpu_s: float = 0.0  # that its processes used in that time
    stolen_s: float = 0.0  # that a virtual machine's host took from all processors in that time

    def percentiles_s(self) -> dict[str, float]:
        values = np.percentile(self.times_s, [50, 99, 99.9]).tolist()
        return dict(zip(("p50_s", "p99_s", "p999_s"), values, strict=True))

    @property
    def cpu_share(self) -> float:
        """Of one core."""
        return self.cpu_s / self.elapsed_s

    def used_s(self) -> NDArray[np.float64]:
        """The three clocks now, in the order of the fields."""
        cpu_s = sum(sum(process.cpu_times()[:2]) for process in self.processes)
        return np.array([time.perf_counter(), cpu_s, getattr(psutil.cpu_times(), "steal", 0.0)])


def stolen_share(contenders: Sequence[Contender]) -> float:
    """Of all processor time during their turns. Only Linux tells."""
    cores: int = psutil.cpu_count() or 1
    return sum(c.stolen_s for c in contenders) / sum(c.elapsed_s for c in contenders) / cores


def stolen_note(share: float) -> str:
    text = f"The host took {share:.1%} of this machine's processor time meanwhile."
    if share >= UNRELIABLE_STOLEN:
        text += " That makes these figures unreliable: measure again when it is calmer."
    return text


@contextmanager
def zmq_trip(source: zmq.Socket[bytes] | str, publish: str, topic: bytes) -> Iterator[Trip]:
    """Through plain sockets, the same for every contender. `source` is bound, or an address."""
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context.instance()
    sender = context.socket(zmq.XPUB) if isinstance(source, str) else source
    with sender, context.socket(zmq.SUB) as reader:
        for socket in (sender, reader):
            socket.set(zmq.LINGER, 0)
        reader.set(zmq.RCVTIMEO, TIMEOUT_MS)
        reader.subscribe(topic)
        reader.connect(publish)
        if isinstance(source, str):
            sender.connect(source)
        more = int(zmq.SNDMORE)

        def trip(seq: int, payload: bytes) -> float:
            while reader.poll(0):  # such as the stall message of the last turn
                reader.recv_multipart()
            start = time.perf_counter()
            sender.send(wire.COUNTS, more)
            sender.send(payload)
            while True:
                try:
                    reader.recv()
                except zmq.Again:
                    raise UserError(f"Bin {seq} got no answer from {publish}.") from None
                answer = reader.recv()
                elapsed = time.perf_counter() - start
                if wire.unpack(answer)["seq"] == seq:
                    return elapsed

        yield _Connecting(trip, sender, reader)


@dataclass
class _Connecting:
    """A trip whose first call repeats its bin until both subscriptions are through."""

    trip: Trip
    sender: zmq.Socket[bytes]
    reader: zmq.Socket[bytes]
    connected: bool = False

    def __call__(self, seq: int, payload: bytes) -> float:
        for attempt in range(0 if self.connected else 1000):
            earlier = wire.unpack(payload) | {"seq": seq + attempt - 1000}
            self.sender.send_multipart([wire.COUNTS, wire.pack(earlier)])
            if self.reader.poll(50):
                break
        self.connected = True
        return self.trip(seq, payload)


def run_turn(
    contender: Contender, bins: int, bin_s: float = wire.DEFAULT_BIN_S, jitter_s: float = JITTER_S
) -> None:
    """Paced like a real stream, since waking up costs more than the arithmetic."""
    rng = np.random.default_rng(contender.seq)
    rows = rng.poisson(0.4, (WARM_UP_BINS + bins, contender.channels)).astype(np.uint8)
    payloads = [wire.pack_counts(contender.seq + i, row) for i, row in enumerate(rows)]
    due_s = np.arange(len(rows)) * bin_s + rng.uniform(-jitter_s, jitter_s, len(rows))
    gc.disable()
    try:
        for i, payload in enumerate(payloads):
            if i <= 1:  # the first trip may wait for a connection
                start = time.perf_counter()
            if i == WARM_UP_BINS:
                before = contender.used_s()
            time.sleep(max(start + due_s[i] - time.perf_counter(), 0))
            elapsed_s = contender.trip(contender.seq, payload)
            contender.seq += 1
            if i >= WARM_UP_BINS:
                contender.times_s.append(elapsed_s)
    finally:
        gc.enable()
    elapsed_s, cpu_s, stolen_s = (contender.used_s() - before).tolist()
    contender.elapsed_s += elapsed_s
    contender.cpu_s += cpu_s
    contender.stolen_s += stolen_s


def take_turns(
    contenders: Sequence[Contender],
    bins: int,
    progress: Callable[[float, str], None],
    jitter_s: float = JITTER_S,
) -> None:
    """Each is paused outside its turn: one that keeps a core awake would flatter the rest."""
    turns = [min(TURN_BINS, bins - done) for done in range(0, bins, TURN_BINS)]
    try:
        for contender in contenders:
            _pause(contender)
        for number, turn_bins in enumerate(turns):
            progress(number / len(turns), "Timing")
            for contender in contenders:
                _resume(contender)
                run_turn(contender, turn_bins, jitter_s=jitter_s)
                _pause(contender)
    finally:
        for contender in contenders:
            _resume(contender)


def _pause(contender: Contender) -> None:
    for process in contender.processes:
        process.suspend()


def _resume(contender: Contender) -> None:
    for process in reversed(contender.processes):
        process.resume()
