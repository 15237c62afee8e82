"""Find an LSL stream and stay connected to it. A reader makes bins of its samples."""

from contextlib import suppress
from dataclasses import dataclass, field
from threading import Event
from time import monotonic, sleep
from typing import Any, Protocol

from decoder_client.wire import MAX_TEXT
from decoder_server.rigs.bridges.log import QUIET_S, Log
from decoder_server.rigs.bridges.server import Uplink

SEARCH_S = 0.2  # long enough for a second stream of the same name to answer too
OPEN_S = 3.0
BUFFER_S = 10
IRREGULAR_BUFFER = 1000  # liblsl counts it in hundreds of samples
MAX_STAMP_S = 1e12
CLOCK_EVERY_S = 1.0


class Reader(Protocol):
    def open(self, info: Any) -> str:
        """Get ready for a stream, or refuse it. Returns what to tell the user while it is read."""

    def relay(self, inlet: Any) -> bool:
        """Wait briefly for samples, and send their bins. Returns whether any sample came."""


@dataclass
class Clock:
    """The clock of a stream's machine."""

    wanted: bool = False
    host: str = ""
    to_local_s: float | None = None  # add it to a timestamp
    asked_at: float = 0.0

    def offset_to(self, other: "Clock") -> float:
        """What to add to a time on this clock, to have it on the other."""
        if self.host == other.host or self.to_local_s is None or other.to_local_s is None:
            return 0.0
        return self.to_local_s - other.to_local_s


@dataclass
class LslIn:
    pylsl: Any
    name: str
    reader: Reader
    uplink: Uplink | None  # None for a stream of task events, which may well be silent
    log: Log
    stop: Event
    clock: Clock = field(default_factory=Clock)

    def run(self) -> None:
        while not self.stop.is_set():
            resolver = self.pylsl.ContinuousResolver()  # an old one remembers streams that are gone
            if found := self._find(resolver):
                with suppress(self.pylsl.util.LostError, self.pylsl.util.TimeoutError):
                    self._relay(found, resolver)
                if not self.stop.is_set():
                    self._say(f"Lost the LSL stream {self.name!r}.")

    def _find(self, resolver: Any) -> Any:
        while not self.stop.is_set():
            sleep(SEARCH_S)  # not `stop.wait`, which holds a lock that the signal handler needs
            if self.uplink:
                self.uplink.check()
            streams = resolver.results()
            named = [stream for stream in streams if stream.name() == self.name]
            if len(named) == 1:
                return named[0]
            if named:
                hosts = ", ".join(sorted(stream.hostname() for stream in named))
                hint = f"There are {len(named)}, on {hosts}: stop or rename all but one."
            elif streams:
                hint = f"In sight: {', '.join(sorted({repr(s.name()) for s in streams}))}."
            else:
                hint = "None is in sight; one on another machine needs --trust-network."
            self._say(f"Waiting for an LSL stream named {self.name!r}. {hint}")
        return None

    def _relay(self, stream: Any, resolver: Any) -> None:
        # liblsl's own recovery is silent, and would not see a change of channels.
        rate_hz = stream.nominal_srate()
        buffer = BUFFER_S if rate_hz else IRREGULAR_BUFFER
        inlet = self.pylsl.StreamInlet(stream, max_buflen=buffer, recover=False)
        reading = self.reader.open(inlet.info(OPEN_S))
        inlet.open_stream(OPEN_S)
        self._say(reading)
        self.clock.host, self.clock.to_local_s = stream.hostname(), None
        if self.uplink:
            self.uplink.new_stream()
        heard_at = monotonic()
        quiet_s = QUIET_S + (1 / rate_hz if rate_hz else 0)
        while not self.stop.is_set():
            self._follow_clock(inlet)
            if self.reader.relay(inlet):
                heard_at = monotonic()
                self._say(reading)
                continue
            if self.uplink:
                self.uplink.check()
            if monotonic() > heard_at + quiet_s:
                if self.uplink:
                    self._say(f"Waiting for samples: {self.name!r} is silent.")
                if stream.uid() not in [other.uid() for other in resolver.results()]:
                    return  # its machine went away without hanging up

    def _follow_clock(self, inlet: Any) -> None:
        if self.clock.wanted and (now := monotonic()) > self.clock.asked_at + CLOCK_EVERY_S:
            self.clock.asked_at = now
            with suppress(self.pylsl.util.TimeoutError):  # liblsl measures it in the background
                self.clock.to_local_s = inlet.time_correction(0.0)

    def _say(self, text: str) -> None:
        self.log.state(f"source {self.name}", text)


def labels(info: Any) -> list[str] | None:
    return channel_values(info, "label")


def channel_values(info: Any, key: str) -> list[str] | None:
    """What each channel says for a key, if each does. pylsl's own getters print to the output."""
    values, channel = [], info.desc().child("channels").child("channel")
    while not channel.empty():
        values.append(channel.child_value(key)[:MAX_TEXT])
        channel = channel.next_sibling("channel")
    return values if len(values) == info.channel_count() and all(values) else None
