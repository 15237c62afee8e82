"""What the engine does with each message. The loop in engine.py brings sockets and the clock."""

import secrets
from collections.abc import Callable
from dataclasses import asdict, replace
from time import perf_counter
from typing import Any

import msgpack

from decoder_client import wire
from decoder_client.wire import Bin, WireError
from decoder_server.blocks.block import MAX_BRIDGED_BINS
from decoder_server.stream.events import TaskEvents
from decoder_server.stream.link import EngineLink
from decoder_server.stream.meters import Latency, Rate
from decoder_server.stream.pipeline import Pipeline, check_layout
from decoder_server.stream.scheduling import give_way
from decoder_server.stream.stop_flag import StopFlag

PACED_S = 0.008  # bins further apart than this find the engine asleep and its caches cold
REPLAY = "replay"  # how the name of a replaying source begins
WARNING_S = 5.0  # how long a passing trouble stays in the status
_MAX_HELD_BYTES = 16 * 2**20


class Session:
    """One source at a time owns the stream, from its first bin until it stalls or lets go.

    A rival's messages are held. If the owner speaks again they are rejected; if not, the rival
    was the owner's successor, and takes over without having lost a bin.
    """

    def __init__(self, link: EngineLink, stop_flag: StopFlag) -> None:
        self.link, self.stop_flag = link, stop_flag
        self.pipeline, self.events = Pipeline(), TaskEvents()
        self.run = secrets.token_hex(4)
        self.bins = {"received": 0, "decoded": 0, "rejected": 0, "late": 0}
        self.latency, self.rate = Latency(), Rate()
        self.last_error: str | None = None
        self.troubles: dict[str, float] = {}  # a warning, and when it lapses
        self.dropping = "", 0.0  # why the last bin was dropped, and when that stops being news
        self.layout: tuple[int, float] | None = None  # channels and bin_s of the newest bin
        self.last_bin = b"", 0.0  # as it came, and when
        self.names: list[str] | None = None
        self.source: str | None = None
        self.streaming = False
        self.block_has_bins = False
        self.publish: Callable[[bytes], None]  # set once the sockets are open
        self.acknowledge: Callable[[bytes], None]
        self._owner: tuple[int, str | None] | None = None  # connection and name
        self._rivals: set[int] = set()
        self._refused: dict[int, tuple[int, str]] = {}  # bins since each connection's last sync
        self._held: list[tuple[int, bytes, bytes]] = []
        self._held_bytes = 0
        self._stall_at = 0.0
        self._last_output: dict[str, Any] | None = None
        self._pack = msgpack.Packer().pack

    @property
    def pinned(self) -> bool:
        """Whether a change of channels, bin width or dimensions would now corrupt something."""
        return self.streaming or self.block_has_bins

    @property
    def counters(self) -> dict[str, int]:
        return self.bins | {"missing": self.pipeline.missing, "bounded": self.pipeline.bounded}

    def heed_stop(self) -> None:
        """Put the stop switch on if the flag says so, whatever the settings last said."""
        settings = self.pipeline.settings
        if not settings.stop and self.stop_flag.on:
            self.pipeline.set_settings(stopped := replace(settings, stop=True))
            change = {"values": asdict(stopped), "restart_ramp": False}
            self.link.records.append(("settings", change))

    @property
    def holding(self) -> bool:
        return bool(self._held)

    @property
    def dims(self) -> int | None:
        """The number of dimensions that vectors must have now, if it is settled."""
        if decoder := self.pipeline.decoder:
            return decoder.dims
        return self.pipeline.settings.dims or (self.events.dims if self.pinned else None)

    def handle(self, connection: int, topic: bytes, payload: bytes, now: float) -> None:
        try:
            if topic == wire.COUNTS:
                self._on_counts(connection, payload, now)
            elif topic == wire.TASK:
                self._on_task(connection, payload, now)
            elif topic == wire.SYNC:
                self._on_sync(connection, payload)
        except WireError as error:
            self.reject(connection, topic, str(error))
        except Exception as error:  # nothing on the socket may stop the engine
            self.reject(connection, topic, f"it could not be handled ({error!r:.200})")

    def reject(self, connection: int, topic: bytes, reason: str) -> None:
        self.bins["rejected"] += 1
        self.last_error = f"Dropped a {topic.decode()} message: {reason}."
        if topic == wire.COUNTS:
            self.bins["received"] += 1
            self.dropping = reason, perf_counter() + WARNING_S
            self._refused[connection] = self._refused.get(connection, (0, ""))[0] + 1, reason

    def tick(self, now: float) -> None:
        """Notice a stop or a stall."""
        self.heed_stop()
        if now >= self._stall_at and self._held:
            self._release()
        if now >= self._stall_at:
            self.streaming = False
            self.halt("stalled")

    def forget(self, connection: int) -> None:
        """It has finished or closed, and the system may give its number to a new one."""
        self._rivals.discard(connection)
        self._refused.pop(connection, None)
        if self._owner and self._owner[0] == connection:
            self._release()

    def halt(self, reason: str) -> None:
        """One zero velocity, so that nothing keeps moving on old data."""
        if last := self._last_output:
            zero = [0.0] * len(last["velocity"])
            position = self.pipeline.state.position
            stop = {"velocity": zero, "raw_velocity": zero, "valid": False, "reason": reason}
            last.pop("movement", None)
            if "click" in last:
                last["click"] = False
            self.publish(self._pack(last | stop | {"position": position}))
            self._last_output = None

    def _on_counts(self, connection: int, payload: bytes, now: float) -> None:
        bin = wire.unpack_counts(payload)
        pipeline, events = self.pipeline, self.events
        if pipeline.decoder is None and self.layout and self.block_has_bins:
            check_layout(bin, *self.layout, "the open block")
        if (connection, bin.source) != self._owner:
            if self.streaming:
                return self._hold(connection, wire.COUNTS, payload)
            self._take_over(connection, bin)
        elif pipeline.decoder is None and self.layout and self.streaming:
            check_layout(bin, *self.layout, "the stream so far")
        if events.changing:
            pipeline.check(bin)
            events.advance(bin.seq)
        packed = None
        self.heed_stop()
        if output := pipeline.step(bin, events.current):
            output["run"] = self.run
            self.publish(packed := self._pack(output))
            # The output is on its way; the rest is bookkeeping.
            sent = perf_counter()
            if now - self.last_bin[1] > PACED_S:  # in a flood, it would only slow the engine
                give_way()
            self.latency.add(sent - now)
            self.bins["decoded"] += 1
            self._last_output = output
        else:
            self.halt("ended")
        self.last_bin = payload, now
        self._note(bin, packed, now)

    def _note(self, bin: Bin, packed: bytes | None, now: float) -> None:
        seq, counts, bin_s, t, _, names = bin[:6]
        self.bins["received"] += 1
        if self.pipeline.decoder or not (self.pinned and self.layout):  # or a width could creep
            self.layout = len(counts), bin_s
        self.streaming, self._stall_at = True, now + MAX_BRIDGED_BINS * bin_s
        self.block_has_bins = self.link.recording
        self.rate.add(now, bin_s)
        if names and names != self.names:
            self.names = names
            self.link.records.append(("channels", {"names": names}))
        code = counts.dtype.str[1:]
        self.link.records.append(
            ("bin", seq, bin_s, code, counts.data, self.events.current, packed, t)
        )
        if self._held:
            self._refuse_rivals(now)

    def _on_task(self, connection: int, payload: bytes, now: float) -> None:
        event = wire.unpack_task(payload)
        name = event.get("source") or ""
        if self.streaming and self._owner and connection != self._owner[0]:
            replaying = (self.source or "").startswith(REPLAY)
            if connection in self._rivals or name.startswith(REPLAY) or (name and replaying):
                return self._hold(connection, wire.TASK, payload)
            if replaying:
                warning = "A live task program is sending events during a replay."
                self.troubles[warning] = now + WARNING_S
        self.events.add(event, self.dims)

    def _on_sync(self, connection: int, payload: bytes) -> None:
        message = wire.unpack(payload)
        token = message.get("token")
        if type(token) is not str or not token.isalnum() or len(token) > 64:
            raise WireError("sync needs a token of at most 64 letters and digits")
        if any(held[0] == connection for held in self._held):
            return self._hold(connection, wire.SYNC, payload)
        if refused := self._refused.pop(connection, None):
            self.acknowledge(f"refused {token} {refused[0]} {refused[1]}".encode()[:250])
        if message.get("release"):
            self.forget(connection)
        self.link.flush()
        self.acknowledge(b"synced " + token.encode())

    def _take_over(self, connection: int, bin: Bin) -> None:
        pipeline = self.pipeline
        if decoder := pipeline.decoder:
            check_layout(bin, decoder.n_channels, decoder.bin_s, "the decoder")
        last = pipeline.state.seq
        # The same source on a new connection carries on counting, and its gap shows.
        if last is not None and (bin.seq <= last or bin.source != self.source):
            pipeline.restart()
            self.link.records.append(("restart", {}))
        if self.layout and self.layout[0] != len(bin.counts):
            self.names = None
        self._owner, self.source, self.rate = (connection, bin.source), bin.source, Rate()
        self._rivals.clear()
        self.link.records.append(("source", {"name": bin.source}))

    def _hold(self, connection: int, topic: bytes, payload: bytes) -> None:
        if self._held_bytes > _MAX_HELD_BYTES:
            self._refuse_rivals(perf_counter())
        self._rivals.add(connection)
        self._held.append((connection, topic, payload))
        self._held_bytes += len(payload) + 200

    def _release(self) -> None:
        """The owner is gone: whoever was held goes next."""
        held, self._held, self._held_bytes = self._held, [], 0
        self._owner, self.streaming = None, False
        for message in held:
            self.handle(*message, perf_counter())

    def _refuse_rivals(self, now: float) -> None:
        held, self._held, self._held_bytes = self._held, [], 0
        owner = f"'{self.source}'" if self.source else "the first"
        for connection, topic, payload in held:
            if topic == wire.SYNC:
                self.handle(connection, topic, payload, now)
            else:
                reason = f"it came from a second source while {owner} is streaming"
                self.reject(connection, topic, reason)
                warning = f"Two sources are sending at once. Only {owner} is used: stop one."
                self.troubles[warning] = now + WARNING_S
