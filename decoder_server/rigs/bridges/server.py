"""A bridge's two connections to the server. Both outlive a restart of it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from threading import Event
from time import monotonic
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from decoder_client import Decoded, Publisher, Subscriber, wire
from decoder_server.rigs.bridges.log import POLL_S, QUIET_S, Log
from decoder_server.rigs.bridges.timing import Backlog, Chunks, overdue_s

TaskEvent = dict[str, Any]  # the checked keys of a `task` message

NAMES_EVERY_S = 1.0  # names outweigh counts, so most bins go without
SERVER_LOST_S = 3.0  # it sends a status each second
_PASSING_KEYS = ("position", "velocity", "recenter")  # the others hold until they are changed


class Uplink:
    """Sends bins. Those that come while the server is away are counted, and never queued."""

    def __init__(self, publisher: Publisher, log: Log) -> None:
        # Asked before each bin, with its time.
        self.events_until: Callable[[float], Iterable[TaskEvent]] | None = None
        self._publisher, self._log = publisher, log
        self._names: list[str] | None = None
        self._names_at = 0.0
        self._task: TaskEvent = {}
        self._connected = False
        self._chunks = Chunks()
        self._patient_until = monotonic() + QUIET_S

    def check(self) -> bool:
        """Whether the server is there, telling the user of a change."""
        address, was_connected = self._publisher.address, self._connected
        self._connected = self._publisher.connected
        if self._connected and not was_connected:
            self._log.state("uplink", f"Sending bins to the server at {address}.")
            self._names_at = 0.0
            if self._task:  # a server that starts in the middle of a trial must learn of it
                self._publisher.task(**self._task)
        elif not self._connected and monotonic() > self._patient_until:
            self._log.state("uplink", _awaited(address, "--listen"))
        return self._connected

    def new_stream(self) -> None:
        self._chunks = Chunks()

    def send(
        self,
        seq: int,
        counts: ArrayLike,
        bin_s: float,
        t: float | None = None,
        names: list[str] | None = None,
        late: bool = False,
    ) -> None:
        if self.events_until and t is not None:
            for event in self.events_until(t):
                self.task(event)
        self._chunks.add(bin_s, now := monotonic(), late)
        if not self.check():
            self._log.counts["bins_without_server"] += 1
            return
        chunk_s = self._chunks.silence_s if self._chunks.silence_s > bin_s / 2 else None
        names = self._names_to_send(names, counts, now)
        self._publisher.bin_s = bin_s
        self._publisher.counts(counts, seq=seq, t=t, channels=names, chunk_s=chunk_s, late=late)
        self._log.counts["bins"] += 1

    def forward(self, bin: wire.Bin) -> None:
        self.send(bin.seq, bin.counts, bin.bin_s, bin.t, bin.channels, bin.late)

    def task(self, event: TaskEvent) -> None:
        """It applies from the next bin."""
        if self.check():
            self._publisher.task(**event)
        if event.get("trial", self._task.get("trial")) != self._task.get("trial"):
            self._task.pop("success", None)
        self._task |= {key: value for key, value in event.items() if key not in _PASSING_KEYS}

    def end_task(self) -> None:
        """The rig's last target must not steer whatever comes next."""
        if self._task:
            self.task(dict.fromkeys(self._task))

    def _names_to_send(
        self, names: list[str] | None, counts: ArrayLike, now: float
    ) -> list[str] | None:
        if self._names and not names:  # or the server would keep those of the stream before
            names = [f"ch{i}" for i in range(np.size(counts))]
        if now < self._names_at and names == self._names:
            return None
        self._names, self._names_at = names, now + NAMES_EVERY_S
        return names


class Guard:
    """Stops a bridge's readers where the server cannot: when it dies, and when outputs queue."""

    def __init__(self, now: float) -> None:
        self.last: Decoded | None = None  # as the readers got it
        self._backlog, self._chunks = Backlog(now), Chunks()
        self._heard_at = now
        self._expected_run: str | None = None  # while the server has not said that it stalled

    def admit(self, output: Decoded | None, bin_s: float, now: float) -> Decoded | None:
        """What to pass on, after a short wait that gave this output."""
        overdue = now > self._heard_at + overdue_s(bin_s) + self._chunks.silence_s
        expected = output and self._expected_run and output.run == self._expected_run
        if expected and overdue:  # held up on the way
            self._backlog.fall_behind(now - self._heard_at)
        late = self._backlog.holds(output is not None, bin_s, now)
        if output:
            self._heard_at = now
            self._expected_run = output.run if output.valid or output.reason == "late" else None
            self._chunks.add(bin_s, now, late or not output.valid)
            self._chunks.forgive()
            if late and output.valid:
                position = (self.last or output).position
                output = replace(halted(output), position=position, reason="late")
        elif overdue and self.last and self.last.valid:
            output = halted(self.last)
        self.last = output or self.last
        return output


def outputs(subscriber: Subscriber, log: Log, stop: Event) -> Iterator[Decoded | None]:
    """Each output as it comes, None every POLL_S while there is none, and a stop at the end."""
    status, guard = subscriber.status, Guard(monotonic())
    lost_at = monotonic() + QUIET_S
    while not stop.is_set():
        received, now = subscriber.read(POLL_S), monotonic()
        output = guard.admit(received, subscriber.status.get("bin_s") or wire.DEFAULT_BIN_S, now)
        if received:
            log.counts["outputs"] += 1
            if output is not received:
                log.trouble("late_outputs", "Outputs had waited too long, and became stops.")
        yield output
        if subscriber.status is not status:
            status, lost_at = subscriber.status, now + SERVER_LOST_S
            log.state("downlink", f"Reading outputs from the server at {subscriber.address}.")
        elif now > lost_at:
            log.state("downlink", _awaited(subscriber.address, "--publish"))
    if guard.last and guard.last.valid:
        yield halted(guard.last)


def halted(output: Decoded) -> Decoded:
    zero = np.zeros_like(output.velocity)
    return replace(
        output,
        velocity=zero,
        raw_velocity=zero,
        valid=False,
        reason="ended",
        click=False,
        moving=None,
    )


def note_unsent_click(output: Decoded, log: Log) -> None:
    if output.click:
        log.trouble("unsent_clicks", "The decoder clicked. Give --click to pass clicks on.")


def _awaited(address: str, flag: str) -> str:
    return (
        f"Waiting for a server at {address}. Start one with 'decoder-server serve', and check "
        f"its {flag} address and keys."
    )
