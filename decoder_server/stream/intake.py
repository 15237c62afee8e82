"""Which messages count, and when: one source owns the stream, and its backlog is marked late."""

import math
from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import Any, NamedTuple

from decoder_client import wire
from decoder_client.wire import Bin, WireError
from decoder_server.stream.pace import Pace
from decoder_server.stream.session import REPLAY, Session
from decoder_server.stream.tracks import Tracks

Sender = int | str  # a message's `sender`, or else the number of its connection

IN_TRANSIT_S = 0.02  # for a message that has been sent to reach the socket
_AWAY_S = 0.1  # far longer than the engine ever sleeps
_FROZEN_S = 0.5  # longer than a busy machine keeps it waiting
_MAX_HELD_BYTES = 16 * 2**20
_MAX_SENDERS = 1000  # remembered at once


class Message(NamedTuple):
    sender: Sender
    topic: bytes
    payload: bytes
    body: dict[str, Any]
    arrived_at: float

    def unpacked(self) -> "Message":
        return self._replace(body=wire.unpack(self.payload))


class Intake:
    """One source at a time owns the stream, from its first bin until it stalls or lets go.

    A rival's messages are held. If the owner speaks again they are rejected; if not, the rival
    was the owner's successor, and takes over without having lost a bin.
    """

    def __init__(self, session: Session, acknowledge: Callable[[bytes], None]) -> None:
        self._session, self._acknowledge = session, acknowledge
        self._owner: tuple[Sender, str | None] | None = None  # and its name
        self._tracks = Tracks()
        self._connections: dict[str, int] = {}  # of the senders that name themselves
        self._rivals: set[Sender] = set()
        self._refused: dict[Sender, tuple[int, str]] = {}  # since each one's last sync
        self._held: list[Message] = []
        self._held_bytes = 0
        # The owner's bins that may be late, and in their order all else that came meanwhile.
        self.in_doubt: list[tuple[Message, Bin | None]] = []
        self._free_at = self._ticked_at = 0.0
        self._awake_at = math.inf
        self._thawed_at = self._frozen_s = 0.0  # of the engine's last freeze

    @property
    def holding(self) -> bool:
        return bool(self._held or self.in_doubt)

    def handle(self, connection: int, topic: bytes, payload: bytes, now: float) -> None:
        self._note_awake(now)
        try:
            body = wire.unpack(payload)
        except WireError as error:
            return self.reject(connection, topic, str(error))
        sender = body.get("sender")
        if type(sender) is not str or len(sender) > wire.MAX_TEXT:
            sender = connection
        elif self._connections.get(sender) != connection:
            _put(self._connections, sender, connection)
        self._route(Message(sender, topic, payload, body, now))
        self._free_at = perf_counter()

    def reject(self, sender: Sender, topic: bytes, reason: str) -> None:
        self._session.count_rejection(topic, reason)
        if topic == wire.COUNTS:
            self._tell(sender, reason)

    def tick(self, now: float, more_waiting: bool) -> None:
        """End a doubt, or notice a stall."""
        session = self._session
        self._note_awake(now)
        if now - self._ticked_at > _AWAY_S:  # the silence may have been the engine's own
            session.stall_at = max(session.stall_at, now + IN_TRANSIT_S)
        self._ticked_at = now
        if self.in_doubt:
            if now >= session.pace.doubt_ends_at + more_waiting * _AWAY_S:
                self._settle(session.pace.end_doubt(now) == "late")
            return
        if now >= session.stall_at and self._held:
            self._release()
        if now >= session.stall_at:
            session.streaming = False
            session.halt("stalled")

    def hang_up(self, connection: int) -> None:
        """It has closed, and the system may give its number to a new one."""
        for sender in [s for s, number in self._connections.items() if number == connection]:
            del self._connections[sender]
            self._forget(sender)
        self._forget(connection)

    def _note_awake(self, now: float) -> None:
        if now - self._awake_at > _FROZEN_S:
            self._thawed_at, self._frozen_s = now, now - self._awake_at
        self._awake_at = now

    def _route(self, message: Message, judged: Bin | None = None, late: bool = False) -> None:
        try:
            if judged:
                self._accept(judged, message.arrived_at, late)
            elif message.topic == wire.COUNTS:
                self._on_counts(message)
            elif self.in_doubt:
                self.in_doubt.append((message, None))
            elif message.topic == wire.TASK:
                self._on_task(message)
            else:
                self._on_sync(message)
        except WireError as error:
            self.reject(message.sender, message.topic, str(error))
        except Exception as error:  # nothing on the socket may stop the engine
            self.reject(message.sender, message.topic, f"it could not be handled ({error!r:.200})")

    def _on_counts(self, message: Message) -> None:
        session, now = self._session, message.arrived_at
        bin = wire.read_counts(message.body)
        if (message.sender, bin.source) != self._owner:
            if self.in_doubt:
                return self.in_doubt.append((message, None))
            if session.streaming:
                return self._hold(message)
            self._take_over(message.sender, bin)
        if type(message.sender) is int and self._shares_connection(bin, now):
            return self._refuse(message)
        verdict = "on time"
        if not (bin.lossless or (bin.source and bin.source.startswith(REPLAY))):
            frozen_s = self._frozen_s if 0 <= now - self._thawed_at < _AWAY_S else 0.0
            verdict = session.pace.judge(bin, now, max(now - self._free_at, 0.0), frozen_s)
        if verdict == "in doubt":
            return self.in_doubt.append((message, bin))
        if self.in_doubt:
            self._settle(verdict == "late")
        self._accept(bin, now, verdict == "late")

    def _take_over(self, sender: Sender, bin: Bin) -> None:
        pace = self._session.pace
        self._session.change_source(bin)
        if sender in self._rivals:  # what held up the owner's bins may have held up its own
            self._session.pace = replace(pace, seq=bin.seq - 1)
        self._owner, self._tracks = (sender, bin.source), Tracks()
        self._rivals.clear()

    def _shares_connection(self, bin: Bin, now: float) -> bool:
        session = self._session
        patience_s = session.stall_at - session.last_bin_at
        if now > session.stall_at and not (session.streaming or self.in_doubt):
            self._tracks = Tracks()  # the owner has gone, so any count may take its place
        return self._tracks.is_rival(bin.seq, now, patience_s)

    def _accept(self, bin: Bin, arrived_at: float, late: bool) -> None:
        self._session.accept(bin, arrived_at, late or bin.late)
        if self._held:
            self._refuse_rivals()

    def _settle(self, late: bool) -> None:
        waiting, self.in_doubt = self.in_doubt, []
        for message, bin in waiting:
            self._route(message, bin, late)

    def _on_task(self, message: Message) -> None:
        session, sender = self._session, message.sender
        event = wire.read_task(message.body)
        name = event.get("source") or ""
        if session.streaming and self._owner and sender != self._owner[0]:
            replaying = (session.source or "").startswith(REPLAY)
            if sender in self._rivals or name.startswith(REPLAY) or (name and replaying):
                return self._hold(message)
            if replaying:
                session.warn("A live task program is sending events during a replay.")
        try:
            session.scenes.admit(sender, event, message.arrived_at)
        except WireError as error:
            session.warn(f"A task program's events are dropped: {error}. Stop one of them.")
            self._tell(sender, str(error))
            raise
        session.events.add(event, session.dims)

    def _on_sync(self, message: Message) -> None:
        sender, token = message.sender, message.body.get("token")
        if type(token) is not str or not token.isalnum() or len(token) > 64:
            raise WireError("sync needs a token of at most 64 letters and digits")
        if any(held.sender == sender for held in self._held):
            return self._hold(message)
        if refused := self._refused.pop(sender, None):
            self._acknowledge(f"refused {token} {refused[0]} {refused[1]}".encode()[:250])
        if message.body.get("release"):
            if self._owner and self._owner[0] == sender:
                self._session.pace = Pace()
            self._forget(sender)
        self._session.link.flush()
        self._acknowledge(b"synced " + token.encode())

    def _tell(self, sender: Sender, reason: str) -> None:
        """Keep a refusal for the answer to the sender's next `sync`."""
        _put(self._refused, sender, (self._refused.get(sender, (0, ""))[0] + 1, reason))

    def _forget(self, sender: Sender) -> None:
        self._rivals.discard(sender)
        self._refused.pop(sender, None)
        self._session.scenes.forget(sender)
        if self._owner and self._owner[0] == sender:
            self._release()

    def _hold(self, message: Message) -> None:
        if self._held_bytes > _MAX_HELD_BYTES:
            self._refuse_rivals()
        if len(self._rivals) < _MAX_SENDERS:
            self._rivals.add(message.sender)
        self._held.append(message._replace(body={}))  # unpacked, it could be far larger
        self._held_bytes += len(message.payload) + 200

    def _release(self) -> None:
        """The owner is gone: whoever was held goes next."""
        held, self._held, self._held_bytes = self._held, [], 0
        self._owner, self._session.streaming = None, False
        for message in held:
            self._route(message.unpacked())

    def _refuse_rivals(self) -> None:
        held, self._held, self._held_bytes = self._held, [], 0
        for message in held:
            if message.topic == wire.SYNC:
                self._route(message.unpacked())
            else:
                self._refuse(message)

    def _refuse(self, message: Message) -> None:
        source = self._session.source
        owner = f"'{source}'" if source else "the first"
        reason = f"it came from a second source while {owner} is streaming"
        self.reject(message.sender, message.topic, reason)
        self._session.warn(f"Two sources are sending at once. Only {owner} is used: stop one.")


def _put(table: dict[Any, Any], key: Sender, value: object) -> None:
    """Behind a proxy senders never hang up, so the oldest makes room."""
    table[key] = value
    if len(table) > _MAX_SENDERS:
        del table[next(iter(table))]
