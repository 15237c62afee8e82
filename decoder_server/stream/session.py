"""Decode, publish and record the bins that intake.py lets through."""

import secrets
from collections.abc import Callable
from dataclasses import asdict, replace
from time import perf_counter

import msgpack

from decoder_client import wire
from decoder_client.wire import Bin
from decoder_server.blocks.block import MAX_BRIDGED_BINS
from decoder_server.stream.channels import Channels, match_names
from decoder_server.stream.events import TaskEvents
from decoder_server.stream.link import EngineLink
from decoder_server.stream.meters import Latency, Rate
from decoder_server.stream.pace import Pace
from decoder_server.stream.pipeline import Output, Pipeline, check_layout
from decoder_server.stream.scenes import Scenes
from decoder_server.stream.scheduling import give_way
from decoder_server.stream.switchboard import MOVING, STOP, Switchboard

PACED_S = 0.008  # bins further apart than this find the engine asleep and its caches cold
REPLAY = "replay"  # how the name of a replaying source begins
WARNING_S = 5.0  # how long a passing trouble stays in the status

_LATE = "Bins came too late to move the cursor. The source, the network or the engine was held up."


class Session:
    """All that the engine knows of the stream. Commands change it between two bins."""

    def __init__(self, link: EngineLink, board: Switchboard) -> None:
        self.link, self.board = link, board
        self.pipeline, self.events = Pipeline(), TaskEvents()
        self.scenes = Scenes(self.pipeline, self.events, link)
        self.channels, self.pace = Channels(link.records), Pace()
        self.run = secrets.token_hex(4)
        self.bins = {"received": 0, "decoded": 0, "rejected": 0, "late": 0}
        self.latency, self.rate = Latency(), Rate()
        self.last_error: str | None = None
        self.troubles: dict[str, float] = {}  # a warning, and when it lapses
        self.dropping = "", 0.0  # why the last bin was dropped, and when that stops being news
        self.layout: tuple[int, float] | None = None  # channels and bin_s of the newest bin
        self.last_bin_at = self.stall_at = 0.0
        self.source: str | None = None
        self.streaming = False
        self.block_has_bins = False
        self.publish: Callable[[bytes, bytes], None]  # a topic and a payload, once sockets are open
        self._last_output: Output | None = None
        self._pack = msgpack.Packer().pack

    @property
    def pinned(self) -> bool:
        """Whether a change of channels, bin width or dimensions would now corrupt something."""
        return self.streaming or self.block_has_bins

    @property
    def dims(self) -> int | None:
        """The number of dimensions that vectors must have now, if it is settled."""
        if decoder := self.pipeline.decoder:
            return decoder.dims
        in_use = self.pinned or self.scenes.running
        return self.pipeline.settings.dims or (self.events.dims if in_use else None)

    @property
    def counters(self) -> dict[str, int]:
        return self.bins | {"missing": self.pipeline.missing, "bounded": self.pipeline.bounded}

    def warn(self, text: str) -> None:
        self.troubles[text] = perf_counter() + WARNING_S

    def count_rejection(self, topic: bytes, reason: str) -> None:
        self.bins["rejected"] += 1
        reason = reason.rstrip(".")
        what = f"a {topic.decode()} message" if topic else "a message"
        self.last_error = f"Dropped {what}: {reason}."
        if topic == wire.COUNTS:
            self.bins["received"] += 1
            self.dropping = reason, perf_counter() + WARNING_S

    def heed_stop(self) -> None:
        """Put the stop switch on if the switchboard says so, whatever the settings last said."""
        if self.board.flags[STOP] and not self.pipeline.settings.stop:
            self.pipeline.set_settings(stopped := replace(self.pipeline.settings, stop=True))
            change = {"values": asdict(stopped), "restart_ramp": False}
            self.link.records.append(("settings", change))

    def keep_position(self) -> None:
        if position := self.pipeline.state.position:
            self.board.put_position(position)

    def halt(self, reason: str) -> None:
        """One zero velocity, so that nothing keeps moving on old data."""
        if last := self._last_output:
            zero = [0.0] * len(last["velocity"])
            last |= {"velocity": zero, "raw_velocity": zero, "valid": False, "reason": reason}
            last["position"] = self.pipeline.state.position or last["position"]
            last.pop("movement", None)
            if "click" in last:
                last["click"] = False
            self.publish(wire.DECODED, self._pack(last))
            self._last_output = None

    def change_source(self, bin: Bin) -> None:
        """Begin with another source's first bin, or raise WireError if it does not fit."""
        pipeline, last = self.pipeline, self.pipeline.state.seq
        # The same source on a new connection carries on counting, and its gap shows.
        carries_on = last is not None and bin.seq > last and bin.source == self.source
        names = bin.channels or (self.channels.names if bin.source == self.source else None)
        if names and len(names) != len(bin.counts):
            names = None
        if decoder := pipeline.decoder:
            by_name = match_names(names, decoder) is not None
            channels = len(bin.counts) if by_name else decoder.n_channels
            check_layout(bin, channels, decoder.bin_s, "the decoder")
        if self.layout and self.block_has_bins:
            check_layout(bin, *self.layout, "the open block")
        if not carries_on:
            self.pace = Pace()
        if not carries_on and last is not None:
            pipeline.restart()
            self.link.records.append(("restart", {}))
        self.channels.set_names(names)
        self.source, self.rate = bin.source, Rate()
        self.link.records.append(("source", {"name": bin.source}))

    def accept(self, bin: Bin, arrived_at: float, late: bool) -> None:
        """Decode a bin of the present source, or raise WireError and change nothing."""
        arranged = self.channels.arrange(bin)
        if self.layout != (len(bin.counts), bin.bin_s):
            self._check_layout(bin, arranged)
        if self.events.changing:
            self.pipeline.check(arranged)
            self.events.advance(bin.seq)
        flags, packed = self.board.flags, None
        flags[MOVING] = 1
        try:
            self.heed_stop()
            if output := self.pipeline.step(arranged, self.events.current, late):
                output["run"] = self.run
                self.board.put_position(output["position"])  # a successor must never be behind
                self.publish(wire.DECODED, packed := self._pack(output))
        finally:
            flags[MOVING] = 0
        # The output is on its way; the rest is bookkeeping.
        sent_at = perf_counter()
        if output:
            if arrived_at - self.last_bin_at > PACED_S:  # in a flood, it would only slow the engine
                give_way()
            self.latency.add(sent_at - arrived_at)
            self.bins["decoded"] += 1
            self._last_output = output
        else:
            self.halt("ended")
        self._note(bin, packed, sent_at, late)
        if self.scenes.running:
            self.publish(wire.SCENE, self.scenes.after_bin(bin, output))

    def _check_layout(self, bin: Bin, arranged: Bin) -> None:
        self.pipeline.check(arranged)
        if self.layout and self.block_has_bins:
            check_layout(bin, *self.layout, "the open block")
        if self.layout and self.streaming and self.pipeline.decoder is None:
            check_layout(bin, *self.layout, "the stream so far")

    def _note(self, bin: Bin, packed: bytes | None, now: float, late: bool) -> None:
        seq, counts, bin_s, t = bin[:4]
        self.bins["received"] += 1
        if late:
            self.bins["late"] += 1
            self.warn(_LATE)
            self.rate = Rate()  # a backlog says nothing of the source's bin width
        self.rate.add(now, bin_s)
        fixed = self.block_has_bins or (self.streaming and self.pipeline.decoder is None)
        if not (fixed and self.layout):  # or a width could creep
            self.layout = len(counts), bin_s
        self.streaming, self.last_bin_at = True, now
        self.stall_at = now + MAX_BRIDGED_BINS * bin_s + max(self.pace.chunk_s, bin.chunk_s)
        self.block_has_bins = self.link.recording
        self.channels.note_accepted(self.link.recording)
        code = counts.dtype.str[1:]
        self.link.records.append(
            ("bin", seq, bin_s, code, counts.data, self.events.current, packed, t)
        )
