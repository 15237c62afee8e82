"""The engine process: sockets, the clock and the loop. The control process starts it."""

import gc
import json
import math
import os
import signal
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import zmq

from decoder_client import wire
from decoder_server.decoding.decoder import Decoder
from decoder_server.errors import UserError
from decoder_server.lifeline import when_parent_ends
from decoder_server.stream import commands, framing, link, status
from decoder_server.stream.intake import IN_TRANSIT_S, Intake
from decoder_server.stream.rehearsal import Rehearsal
from decoder_server.stream.scheduling import SHORT_SLICE_S, ask_for_slice, favour, give_way
from decoder_server.stream.session import Session
from decoder_server.stream.sockets import EngineOptions, Sockets, has_input
from decoder_server.stream.switchboard import Switchboard

BRISK_MS, RESTING_MS = 2, 15  # the engine's sleeps: with something to finish, and without
REHEARSAL_MS = 1  # between two rehearsals
FOLLOW_UP_S = 0.01  # a command is often followed by another
QUIET_S = 0.0009  # chores wait for this much quiet, so that they do not compete with a delivery
BUSY_CHORES_S = 0.02  # and are done this often when there is no quiet; it outlasts a sleep
STATUS_S = 1.0
REPORT_S = 0.1  # the control process hears more often, for dashboards and for a successor
DRAIN_S = 2.0  # under the time after which a silent engine is taken for hung
LOADER_TURN_S = 0.0005  # the longest that a bin waits for the thread that loads a decoder

# Plain integers: an enum costs microseconds when the caches are cold.
_NOBLOCK, _CONNECTION, _TIMEOUT = int(zmq.NOBLOCK), int(zmq.SRCFD), int(zmq.RCVTIMEO)


class Engine:
    def __init__(self, address: str, board: Switchboard) -> None:
        self.running = True
        self._link = link.EngineLink(address)
        self.session = Session(self._link, board)
        self._sockets: Sockets | None = None
        self._loader = ThreadPoolExecutor(1, "loader")
        self._loading: tuple[dict[str, Any], Future[Decoder | None]] | None = None
        self._report_at = self._brisk_until = 0.0
        self._published: tuple[Any, ...] = ()
        self._published_at = 0.0

    def run(self) -> None:
        """Take commands until one opens the sockets, then decode until told to stop."""
        while self.running and self._sockets is None:
            self._take_command(timeout_ms=50)
            self._report()
        if self._sockets is not None:
            gc.collect()
            gc.freeze()
            gc.disable()  # the loop makes no cycles; `_chores` collects when the stream stops
            with closing(Rehearsal(self.session)) as rehearsal:
                self._loop(self._sockets, rehearsal)
            self.session.halt("ended")
            self._sockets.close()
        self._link.close()

    def _loop(self, sockets: Sockets, rehearsal: Rehearsal) -> None:
        inlet, quiet_at, busy_at, wait_ms = sockets.inlet, 0.0, 0.0, 0
        while self.running:
            received = self._receive(inlet, self._flags)
            now = perf_counter()
            if received:
                quiet_at = now + QUIET_S
            if now >= (busy_at if received else quiet_at):
                rehearsal.follow()
                if not received and rehearsal.wait_s(now) <= 0:
                    rehearsal.run(now)
                else:
                    self._chores(sockets, now)
                quiet_at, busy_at = now + QUIET_S, now + BUSY_CHORES_S
            wanted_ms = BRISK_MS if received else self._sleep_ms(now, rehearsal.wait_s(now))
            if wanted_ms != wait_ms:
                inlet.set(_TIMEOUT, wait_ms := wanted_ms)

    def _sleep_ms(self, now: float, until_rehearsal_s: float) -> int:
        brisk = self._loading or self._intake.holding or now < self._brisk_until
        longest_ms = BRISK_MS if brisk else RESTING_MS
        return max(math.ceil(min(longest_ms, until_rehearsal_s * 1000)), REHEARSAL_MS)

    def _receive(self, inlet: zmq.Socket[bytes], flags: int) -> bool:
        try:
            first = inlet.recv(flags, copy=False)
        except zmq.Again:
            if self._shares_core:
                give_way()
            return False
        now, topic, frames = perf_counter(), first.bytes, 1
        try:
            connection: Any = first.get(_CONNECTION)
        except zmq.ZMQError:  # macOS has none on ipc://, where `sender` tells sources apart
            connection = -1
        if first.more:
            payload, frames = inlet.recv(copy=False), 2
            whole = not payload.more and len(payload) <= wire.MAX_MESSAGE_BYTES
            if whole and topic in framing.TOPICS:
                self._intake.handle(connection, topic, payload.bytes, now)
                return True
        while inlet.rcvmore:
            inlet.recv()
        if fault := framing.complain(self.session, topic, frames):
            self._intake.reject(connection, *fault)
        return True

    def _chores(self, sockets: Sockets, now: float) -> None:
        session, intake = self.session, self._intake
        was_streaming = session.streaming
        session.heed_stop()
        while not intake.in_doubt and (connection := sockets.hang_up()) is not None:
            intake.hang_up(connection)
        intake.tick(now, more_waiting=bool(intake.in_doubt) and has_input(sockets.inlet))
        self._link.flush()
        session.scenes.report()
        self._take_command()
        self._publish_status(sockets.greet(), now)
        if was_streaming and not session.streaming:
            gc.collect()
        if session.pipeline.decoder and session.pipeline.decoder.lost:
            self.running = False  # the supervisor starts a successor, which loads it again

    def _publish_status(self, asked: bool, now: float) -> None:
        session = self.session
        pipeline = session.pipeline
        facts = status.state(session), pipeline.decoder, pipeline.settings, session.scenes.kind
        troubles = session.last_error, session.rate.warning is None, len(session.troubles)
        # A flood of bad messages must not become a flood of statuses.
        changed = facts != self._published[:4] or (
            troubles != self._published[4:] and now >= self._published_at + REPORT_S
        )
        if due := asked or changed or now >= self._published_at + STATUS_S:
            session.publish(wire.STATUS, wire.pack(status.status(session)))
            self._published, self._published_at = facts + troubles, now
        if due or now >= self._report_at:
            self._report()
            self._report_at = now + REPORT_S

    def _report(self) -> None:
        report = {"status": status.status(self.session), "memory": commands.memory(self.session)}
        self._link.send(link.STATUS, report)

    def _take_command(self, timeout_ms: int = 0) -> None:
        """A decoder loads in a thread while bins flow. Later commands wait their turn."""
        if self._loading:
            command, loaded = self._loading
            with suppress(TimeoutError):
                loaded.exception(timeout_ms / 1000)
                self._loading = None
                self._obey(command | {"loaded": loaded})
        elif new := self._link.command(timeout_ms):
            if new["do"] == "decoder":
                self._loading = new, self._loader.submit(commands.ready_decoder, new["file"])
            else:
                self._obey(new)

    def _obey(self, command: dict[str, Any]) -> None:
        reply, name = {"id": command.pop("id")}, command.pop("do")
        try:
            if name in commands.BY_NAME:
                reply["result"] = commands.BY_NAME[name](self.session, **command)
            else:
                own: Any = self._open if name == "open" else self._drain
                reply["result"] = own(**command)
        except UserError as error:
            reply["error"] = str(error)
        self.session.heed_stop()
        self.session.keep_position()
        self.session.scenes.report()
        self._report()
        self._link.send(link.REPLY, reply)
        self._brisk_until = perf_counter() + FOLLOW_UP_S

    def _open(self, options: dict[str, Any]) -> dict[str, Any]:
        chosen = EngineOptions(**options)
        refusals = favour(chosen.cpus, chosen.realtime)
        self.session.troubles |= dict.fromkeys(refusals, float("inf"))
        self._sockets = sockets = Sockets(zmq.Context.instance(), chosen)
        sockets.inlet.rcvtimeo = BRISK_MS
        self.session.publish = sockets.publish
        self._intake = Intake(self.session, sockets.acknowledge)
        # ZeroMQ's thread inherits the pinning and the priority, so spinning would starve it.
        self._shares_core = chosen.spin and bool(chosen.cpus or chosen.realtime)
        self._flags = _NOBLOCK if chosen.spin else 0
        listen, publish = sockets.addresses
        return {"listen": listen, "publish": publish, "refusals": refusals}

    def _drain(self) -> None:
        """Handle what has already arrived, so that closing a block does not cut its tail."""
        start = perf_counter()
        while self._sockets and (now := perf_counter()) < start + DRAIN_S:
            patient = self._intake.holding or now < start + IN_TRANSIT_S
            if not self._receive(self._sockets.inlet, 0 if patient else _NOBLOCK):
                self._intake.tick(now, more_waiting=False)
                if not patient:
                    return
            if len(self._link.records) > 200:
                self._link.flush()


def main(address: str, board: str | None = None, farewell: str | None = None) -> None:
    """`farewell` is a file for the last position, should the control process have been killed."""
    ask_for_slice(SHORT_SLICE_S)
    sys.setswitchinterval(LOADER_TURN_S)
    np.seterr(all="ignore")  # the pipeline checks its own output
    engine = Engine(address, Switchboard(board))

    def stop(*_: object) -> None:
        engine.running = False

    def follow_parent() -> None:
        stop()
        threading.Event().wait(3)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the control process closes the block first
    signal.signal(signal.SIGTERM, stop)
    when_parent_ends(follow_parent)
    engine.run()
    if farewell:
        position = engine.session.pipeline.state.position
        with suppress(OSError):
            Path(farewell).write_text(json.dumps({"format_version": 1, "position": position}))
    zmq.Context.instance().destroy(linger=200)


if __name__ == "__main__":
    main(*sys.argv[1:])
