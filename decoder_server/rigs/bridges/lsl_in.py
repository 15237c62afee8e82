"""Find an LSL stream and stay connected to it. A reader makes bins of its samples."""

from contextlib import suppress
from dataclasses import dataclass
from threading import Event
from time import monotonic, sleep
from typing import Any, Protocol

from decoder_client.wire import MAX_TEXT
from decoder_server.rigs.bridges.log import QUIET_S, Log
from decoder_server.rigs.bridges.server import Uplink

SEARCH_S = 0.2  # long enough for a second stream of the same name to answer too
OPEN_S = 3.0
BUFFER_S = 10


class Reader(Protocol):
    def open(self, info: Any) -> str:
        """Get ready for a stream, or refuse it. Returns what to tell the user while it is read."""

    def relay(self, inlet: Any) -> bool:
        """Wait briefly for samples, and send their bins. Returns whether any sample came."""


@dataclass
class LslIn:
    pylsl: Any
    name: str
    reader: Reader
    uplink: Uplink
    log: Log
    stop: Event

    def run(self) -> None:
        while not self.stop.is_set():
            resolver = self.pylsl.ContinuousResolver()  # an old one remembers streams that are gone
            if found := self._find(resolver):
                with suppress(self.pylsl.util.LostError, self.pylsl.util.TimeoutError):
                    self._relay(found, resolver)
                if not self.stop.is_set():
                    self.log.state("source", f"Lost the LSL stream {self.name!r}.")

    def _find(self, resolver: Any) -> Any:
        while not self.stop.is_set():
            sleep(SEARCH_S)  # not `stop.wait`, which holds a lock that the signal handler needs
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
            self.log.state("source", f"Waiting for an LSL stream named {self.name!r}. {hint}")
        return None

    def _relay(self, stream: Any, resolver: Any) -> None:
        # liblsl's own recovery is silent, and would not see a change of channels.
        inlet = self.pylsl.StreamInlet(stream, max_buflen=BUFFER_S, recover=False)
        reading = self.reader.open(inlet.info(OPEN_S))
        inlet.open_stream(OPEN_S)
        self.log.state("source", reading)
        rate_hz, heard_at = stream.nominal_srate(), monotonic()
        quiet_s = QUIET_S + (1 / rate_hz if rate_hz else 0)
        while not self.stop.is_set():
            if self.reader.relay(inlet):
                heard_at = monotonic()
                self.log.state("source", reading)
                continue
            self.uplink.check()
            if monotonic() > heard_at + quiet_s:
                self.log.state("source", f"Waiting for samples: {self.name!r} is silent.")
                if stream.uid() not in [other.uid() for other in resolver.results()]:
                    return  # its machine went away without hanging up


def labels(info: Any) -> list[str] | None:
    return channel_values(info, "label")


def channel_values(info: Any, key: str) -> list[str] | None:
    """What each channel says for a key, if each does. pylsl's own getters print to the output."""
    values, channel = [], info.desc().child("channels").child("channel")
    while not channel.empty():
        values.append(channel.child_value(key)[:MAX_TEXT])
        channel = channel.next_sibling("channel")
    return values if len(values) == info.channel_count() and all(values) else None
