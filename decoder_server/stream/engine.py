"""The engine process: sockets, the clock and the loop. The control process starts it."""

import gc
import os
import signal
import sys
import threading
from time import perf_counter
from typing import Any

import numpy as np
import zmq
from zmq.utils.monitor import recv_monitor_message

from decoder_client import wire
from decoder_server.errors import UserError
from decoder_server.stream import commands, link
from decoder_server.stream.rehearsal import bin_is_due, rehearse
from decoder_server.stream.scheduling import SHORT_SLICE_S, ask_for_slice, favour, give_way
from decoder_server.stream.session import Session
from decoder_server.stream.sockets import EngineOptions, Socket, has_input, open_sockets
from decoder_server.stream.stop_flag import StopFlag

IDLE_MS, RESTING_MS = 2, 10  # the longest that a command waits, with a stream and without
QUIET_S = 0.0009  # chores wait for this much quiet, so that they do not compete with a delivery
BUSY_CHORES_S = 0.01  # and are done this often when there is no quiet
STATUS_S = 1.0
REPORT_S = 0.1  # the control process hears more often, for dashboards and for a successor
DRAIN_S = 2.0  # under the time after which a silent engine is taken for hung
IN_TRANSIT_S = 0.02

# Plain integers: an enum costs microseconds when the caches are cold.
_MORE, _NOBLOCK, _CONNECTION = int(zmq.SNDMORE), int(zmq.NOBLOCK), int(zmq.SRCFD)

_COMMANDS: dict[str, Any] = {
    "report": lambda session: None,  # as every command does
    "resume": commands.resume,
    "decoder": commands.set_decoder,
    "settings": commands.set_settings,
    "recenter": commands.recenter,
    "record": commands.record,
}


class Engine:
    def __init__(self, address: str, stop_flag: StopFlag) -> None:
        self.running = True
        self._link = link.EngineLink(address)
        self._session = Session(self._link, stop_flag)
        self._inlet: Socket | None = None
        self._report_at = 0.0
        self._published: tuple[Any, ...] = ()
        self._published_at = 0.0

    def run(self) -> None:
        """Take commands until one opens the sockets, then decode until told to stop."""
        while self.running and self._inlet is None:
            self._obey(self._link.command(timeout_ms=50))
            self._report()
        if self._inlet is not None:
            gc.collect()
            gc.freeze()
            gc.disable()  # the loop makes no cycles; `_chores` collects when the stream stops
            self._loop(self._inlet)
            self._session.halt("ended")
            self._inlet.disable_monitor()
            self._inlet.close()
            self._outlet.close()
        self._link.close()

    def _loop(self, inlet: Socket) -> None:
        quiet_at = busy_at = 0.0
        wait_ms = 0
        while self.running:
            received = self._receive(inlet, self._flags)
            now = perf_counter()
            if received:
                quiet_at = now + QUIET_S
            if now < (busy_at if received else quiet_at):
                continue
            if due := not received and bin_is_due(self._session, now):
                rehearse(self._session)
            else:
                self._chores(inlet, now)
            quiet_at, busy_at = now + QUIET_S, now + BUSY_CHORES_S
            # A processor that has slept only briefly wakes faster.
            wanted_ms = 1 if due else IDLE_MS if self._session.streaming else RESTING_MS
            if wanted_ms != wait_ms:
                inlet.set(zmq.RCVTIMEO, wait_ms := wanted_ms)

    def _receive(self, inlet: Socket, flags: int) -> bool:
        try:
            first = inlet.recv(flags, copy=False)
        except zmq.Again:
            if self._shares_core:
                give_way()
            return False
        now, topic = perf_counter(), first.bytes
        payload = inlet.recv(copy=False) if first.more else None
        if payload is not None and not payload.more and len(payload) <= wire.MAX_MESSAGE_BYTES:
            self._session.handle(first.get(_CONNECTION), topic, payload.bytes, now)
            return True
        while inlet.rcvmore:
            inlet.recv()
        if topic in (wire.COUNTS, wire.TASK):
            limit = f"{wire.MAX_MESSAGE_BYTES:,} bytes"
            reason = f"a message is a topic and one frame of at most {limit}"
            self._session.reject(first.get(_CONNECTION), topic, reason)
        return True

    def _chores(self, inlet: Socket, now: float) -> None:
        session, outlet = self._session, self._outlet
        was_streaming = session.streaming
        while has_input(self._hang_ups) and not has_input(inlet):  # after its last messages
            session.forget(int(recv_monitor_message(self._hang_ups)["value"]))
        session.tick(now)
        self._link.flush()
        self._obey(self._link.command())
        greeted = False
        for _ in range(100):
            if not has_input(outlet):
                break
            event = outlet.recv()
            greeted |= event[:1] == b"\x01" and wire.STATUS.startswith(event[1:])
        facts = commands.state(session), session.pipeline.decoder, session.pipeline.settings
        troubles = session.last_error, session.rate.warning is None, len(session.troubles)
        # A flood of bad messages must not become a flood of statuses.
        changed = facts != self._published[:3] or (
            troubles != self._published[3:] and now >= self._published_at + REPORT_S
        )
        if due := greeted or changed or now >= self._published_at + STATUS_S:
            outlet.send_multipart([wire.STATUS, wire.pack(commands.status(session))])
            self._published, self._published_at = facts + troubles, now
        if due or now >= self._report_at:
            self._report()
            self._report_at = now + REPORT_S
        if was_streaming and not session.streaming:
            gc.collect()

    def _report(self) -> None:
        session = self._session
        report = {"status": commands.status(session), "memory": commands.memory(session)}
        self._link.send(link.STATUS, report)

    def _obey(self, command: dict[str, Any] | None) -> None:
        if command is None:
            return
        reply, name = {"id": command.pop("id")}, command.pop("do")
        try:
            if name in _COMMANDS:
                reply["result"] = _COMMANDS[name](self._session, **command)
            else:
                own: Any = self._open if name == "open" else self._drain
                reply["result"] = own(**command)
        except UserError as error:
            reply["error"] = str(error)
        self._session.heed_stop()
        self._report()
        self._link.send(link.REPLY, reply)

    def _open(self, options: dict[str, Any]) -> dict[str, Any]:
        chosen = EngineOptions(**options)
        refusals = favour(chosen.cpus, chosen.realtime)
        self._session.troubles |= dict.fromkeys(refusals, float("inf"))
        inlet, outlet = open_sockets(zmq.Context.instance(), chosen)
        inlet.rcvtimeo = IDLE_MS
        self._hang_ups = inlet.get_monitor_socket(zmq.EVENT_DISCONNECTED)

        def publish(payload: bytes) -> None:
            outlet.send(wire.DECODED, _MORE)
            outlet.send(payload)

        def acknowledge(answer: bytes) -> None:
            # A subscription is the only thing that a SUB can say to its publishers.
            inlet.subscribe(answer)
            inlet.unsubscribe(answer)

        self._session.publish, self._session.acknowledge = publish, acknowledge
        self._inlet, self._outlet = inlet, outlet
        # ZeroMQ's thread inherits the pinning and the priority, so spinning would starve it.
        self._shares_core = chosen.spin and bool(chosen.cpus or chosen.realtime)
        self._flags = _NOBLOCK if chosen.spin else 0
        listen, publish_at = (s.getsockopt_string(zmq.LAST_ENDPOINT) for s in (inlet, outlet))
        return {"listen": listen, "publish": publish_at, "refusals": refusals}

    def _drain(self) -> None:
        """Handle what has already arrived, so that closing a block does not cut its tail."""
        start, session = perf_counter(), self._session
        while self._inlet and (now := perf_counter()) < start + DRAIN_S:
            patient = session.holding or now < start + IN_TRANSIT_S
            if not self._receive(self._inlet, 0 if patient else _NOBLOCK):
                session.tick(now)
                if not patient:
                    return
            if len(self._link.records) > 200:
                self._link.flush()


def main() -> None:
    ask_for_slice(SHORT_SLICE_S)
    np.seterr(all="ignore")  # the pipeline checks its own output
    stop_flag = StopFlag(*sys.argv[2:])
    engine = Engine(sys.argv[1], stop_flag)

    def stop(*_: object) -> None:
        engine.running = False

    def watch_parent() -> None:
        """Standard input closes when the control process ends, however it ends."""
        os.read(0, 1)
        stop()
        threading.Event().wait(3)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the control process closes the block first
    signal.signal(signal.SIGTERM, stop)
    threading.Thread(target=watch_parent, daemon=True).start()
    parent = os.getppid()
    engine.run()
    if os.getppid() != parent or len(sys.argv) < 3:  # it was killed, and could not tidy up
        stop_flag.close()
    zmq.Context.instance().destroy(linger=200)


if __name__ == "__main__":
    main()
