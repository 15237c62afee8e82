"""Put a real server through a seeded mix of mishaps, and check what it did."""

import random
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
import psutil
import zmq

from decoder_client import Publisher, wire
from decoder_server.blocks.records import read_records
from decoder_server.stream.verify import verify
from tests.chaos.rig import REASONS, Rig
from tests.support import Server, toy_decoder, wait_for

CHANNELS = 16
SPEED_LIMIT = 100.0
FRESH_S = 0.3  # a bin that was held up for longer must not move the cursor
UNHEARD_S = 0.1  # of bins that a killed process may have handled, and told nobody


@dataclass
class Life:
    """One run of the server, and its one block."""

    block: str
    first: int = 0  # every bin from `first` to `last` is recorded, or counted as missing
    last: int = 0
    missing: int = 0
    engines_killed: int = 0  # by a mishap, or by the server for being frozen too long


@dataclass
class Tally:
    bins: int = 0
    recorded: int = 0
    missing: int = 0
    engines_replaced: int = 0
    outputs: Counter = field(default_factory=Counter)  # by reason
    forbidden: Counter = field(default_factory=Counter)  # outputs that must not move, by cause
    moved: Counter = field(default_factory=Counter)  # and those of them that did
    mishaps: Counter = field(default_factory=Counter)


class BadDay:
    def __init__(self, folder, seed, bin_s):
        self.folder, self.random, self.bin_s = folder, random.Random(seed), bin_s
        self.tally, self.lives = Tally(), []
        self.stopped, self.stale, self.recentered = [], [], []  # ranges of seq
        decoders = [toy_decoder(CHANNELS, bin_s=bin_s, seed=seed + i) for i in range(3)]
        # Fast enough that the speed limit is always what holds the cursor back.
        self.decoders = [replace(d, model=replace(d.model, B=d.model.B * 100)) for d in decoders]

    def run(self, bins):
        """Each mishap once in a random order, and again until there have been `bins`."""
        self.server = Server(self.folder)
        try:
            for decoder in self.decoders:
                self.server.add_decoder(decoder)
            self.server.control.settings(speed_limit=SPEED_LIMIT)
            with Rig(self.server, self.bin_s, CHANNELS) as self.rig:
                self.begin_life()
                while self.rig.made < bins or not self.tally.mishaps:
                    for mishap in self.random.sample(MISHAPS, len(MISHAPS)):
                        self.rig.stream(self.random.uniform(0.4, 0.6))
                        mishap(self)
                        self.tally.mishaps[mishap.__name__.replace("_", " ")] += 1
                        self.rig.answered()
                self.end_life()
        finally:
            self.server.stop()
        self.check()
        return self.tally

    def begin_life(self):
        block = self.server.control.start_block()["id"]
        self.lives.append(Life(block, first=self.rig.answered()))

    def end_life(self):
        life, control = self.lives[-1], self.server.control
        life.last = self.rig.answered()
        status = control.status()
        life.missing, life.engines_killed = status["bins"]["missing"], status["restarts"]
        wait_for(lambda: self.recorded(life)[-1:] >= [life.last])

    def journal(self, life):
        return self.folder / "blocks" / f"{life.block}.journal"

    def recorded(self, life):
        return [record[1] for record in read_records(self.journal(life)) if record[0] == "bin"]

    @property
    def engine(self):
        return psutil.Process(self.server.control.status()["engine_pid"])

    @contextmanager
    def held_up(self):
        """Bins made inside are stale, but for the last."""
        first = self.rig.made + 1
        yield
        self.rig.stream(self.random.uniform(0.5, 1.0))
        self.stale.append((first, self.rig.made - FRESH_S / self.bin_s))

    @contextmanager
    def stop_switch(self):
        self.server.control.settings(stop=True)
        first = self.rig.made + 1
        yield
        self.stopped.append((first, self.rig.answered()))
        self.server.control.settings(stop=False)

    def freeze_engine(self):
        with frozen(self.engine), self.held_up():
            pass

    def pause_bridge(self):
        self.rig.held = True
        with self.held_up():
            pass
        self.rig.held = False

    def freeze_control(self):
        with frozen(psutil.Process(self.server.process.pid)):
            self.rig.stream(0.3)
            self.rig.answered()

    def kill_engine(self):
        runs = len(self.rig.runs)
        self.engine.kill()
        wait_for(lambda: len(self.rig.runs) > runs, 60)

    def kill_control(self):
        self.end_life()
        old, engine = self.server, self.engine
        old.process.kill()
        old.stop()
        wait_for(lambda: has_ended(engine))
        self.server = Server(self.folder, "--listen", old.listen, "--publish", old.publish)
        self.begin_life()

    def swap(self):
        for _ in range(5):
            self.server.control.activate(self.random.choice(self.decoders).id)

    def recenter(self):
        first = self.rig.newest
        self.server.control.recenter([self.random.uniform(-500, 500), 0])
        self.recentered.append((first, self.rig.answered()))

    def stop(self):
        """With another mishap while it is on."""
        with self.stop_switch():
            self.random.choice([BadDay.swap, BadDay.kill_engine, BadDay.pause_bridge])(self)

    def stop_a_frozen_engine(self):
        with frozen(self.engine):
            first = self.rig.made + 1
            self.server.control.settings(stop=True)
        self.stopped.append((first, self.rig.answered()))
        self.server.control.settings(stop=False)

    def bad_messages(self):
        seq, junk = self.rig.made, self.random.randbytes
        not_finite = wire.pack_counts(seq, [np.nan] * CHANNELS, self.bin_s)
        messages = [[b"counts"], [b"counts", not_finite], [b"counts", not_finite, b""]]
        messages += [
            [topic, b"\xc1" + junk(40)] for topic in (b"counts", b"task") for _ in range(20)
        ]
        with (
            self.rejecting(len(messages)),
            zmq.Context() as context,
            context.socket(zmq.XPUB) as socket,
        ):
            socket.connect(self.server.listen)
            assert socket.poll(30_000)
            for message in messages:
                socket.send_multipart(message)

    def rival(self):
        with Publisher(self.server.listen, bin_s=self.bin_s) as rival, self.rejecting(5):
            for _ in range(5):
                rival.counts(np.ones(CHANNELS + 1))

    @contextmanager
    def rejecting(self, messages):
        def rejected():
            return self.server.control.status()["bins"]["rejected"]

        goal = rejected() + messages
        yield
        wait_for(lambda: rejected() == goal)

    def check(self):
        rig, tally = self.rig, self.tally
        seq, reason = np.array(rig.seq), np.array(rig.reason)
        for name, ranges in (("after a stop", self.stopped), ("held up", self.stale)):
            for first, last in ranges:
                inside = reason[(seq >= first) & (seq <= last)]
                tally.forbidden[name] += len(inside)
                tally.moved[name] += int((inside == 0).sum())
        recorded = np.concatenate([self.check_life(life) for life in self.lives])
        self.check_steps(seq, recorded)
        tally.bins, tally.recorded = rig.made, len(recorded)
        tally.outputs.update(
            {REASONS[i] or "valid": int(n) for i, n in enumerate(np.bincount(reason))}
        )

    def check_life(self, life):
        verdict, recorded = verify(self.journal(life)), np.array(self.recorded(life))
        assert verdict.same, verdict
        assert (np.diff(recorded) > 0).all()
        absent = np.setdiff1d(np.arange(life.first, life.last + 1), recorded)
        assert len(absent) <= life.missing, f"bins {absent} are neither recorded nor counted"
        assert life.engines_killed or not len(absent), f"bins {absent} were lost without a kill"
        self.tally.missing += len(absent)
        self.tally.engines_replaced += life.engines_killed
        return recorded

    def check_steps(self, seq, recorded):
        """Between two outputs, the cursor moves no further than the bins between them allow."""
        position = np.array(self.rig.position).reshape(-1, 2)
        steps = np.linalg.norm(np.diff(position, axis=0), axis=1) / (SPEED_LIMIT * self.bin_s)
        allowed = np.diff(seq).astype(float)
        for row in list(self.rig.runs.values())[1:]:  # bins that no engine saw move nothing
            handled = ((recorded > seq[row - 1]) & (recorded <= seq[row])).sum()
            allowed[row - 1] = min(allowed[row - 1], handled + UNHEARD_S / self.bin_s)
        for first, last in self.recentered:
            inside = np.flatnonzero((seq[1:] >= first) & (seq[1:] <= last))
            allowed[inside[np.argmax((steps - allowed)[inside])]] = np.inf
        jumps = seq[1:][steps > allowed + 1e-6]
        assert not len(jumps), f"the cursor jumped at bins {jumps}"
        assert np.median(steps[steps > 0]) > 0.99, "the speed limit was never tried"


MISHAPS = [
    *(BadDay.freeze_engine, BadDay.pause_bridge, BadDay.freeze_control),
    *(BadDay.kill_engine, BadDay.kill_control, BadDay.swap, BadDay.recenter),
    *(BadDay.stop, BadDay.stop_a_frozen_engine, BadDay.bad_messages, BadDay.rival),
]


@contextmanager
def frozen(process):
    process.suspend()
    try:
        wait_for(lambda: process.status() == psutil.STATUS_STOPPED)
        yield
    finally:
        if not has_ended(process):  # an engine that is silent for too long is replaced
            process.resume()


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
