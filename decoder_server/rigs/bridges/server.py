"""A bridge's two connections to the server. Both outlive a restart of it."""

from collections.abc import Iterator
from dataclasses import replace
from threading import Event
from time import monotonic

import numpy as np
from numpy.typing import ArrayLike

from decoder_client import Decoded, Publisher, Subscriber, wire
from decoder_server.rigs.bridges.log import POLL_S, QUIET_S, Log

NAMES_EVERY_S = 1.0  # names outweigh counts, so most bins go without
SERVER_LOST_S = 3.0  # it sends a status each second
OVERDUE_S, OVERDUE_BINS = 0.25, 10  # later than the server's own stop, which comes after 5 bins


class Uplink:
    """Sends bins. Those that come while the server is away are counted, and never queued."""

    def __init__(self, publisher: Publisher, log: Log) -> None:
        self._publisher, self._log = publisher, log
        self._names_at = 0.0
        self._patient_until = monotonic() + QUIET_S

    def check(self) -> bool:
        """Whether the server is there, telling the user of a change."""
        address = self._publisher.address
        if connected := self._publisher.connected:
            self._log.state("uplink", f"Sending bins to the server at {address}.")
        else:
            self._names_at = 0.0
            if monotonic() > self._patient_until:
                self._log.state("uplink", _awaited(address, "--listen"))
        return connected

    def send(
        self,
        seq: int,
        counts: ArrayLike,
        bin_s: float,
        t: float | None = None,
        names: list[str] | None = None,
        late: bool = False,
    ) -> None:
        if not self.check():
            self._log.counts["bins_without_server"] += 1
            return
        if (now := monotonic()) < self._names_at:
            names = None
        else:
            self._names_at = now + NAMES_EVERY_S
        self._publisher.bin_s = bin_s
        self._publisher.counts(counts, seq=seq, t=t, channels=names, late=late)
        self._log.counts["bins"] += 1

    def forward(self, bin: wire.Bin) -> None:
        self.send(bin.seq, bin.counts, bin.bin_s, bin.t, bin.channels, bin.late)


def outputs(subscriber: Subscriber, log: Log, stop: Event) -> Iterator[Decoded | None]:
    """Each output as it comes, and None every POLL_S while there is none.

    A server that is killed cannot send its safety stop, so one is made here when outputs are
    overdue, and when the bridge itself ends.
    """
    moving: Decoded | None = None
    status = subscriber.status
    output_at = monotonic()
    lost_at = output_at + QUIET_S
    while not stop.is_set():
        output, now = subscriber.read(POLL_S), monotonic()
        overdue_s = max(OVERDUE_S, OVERDUE_BINS * (status.get("bin_s") or wire.DEFAULT_BIN_S))
        if output:
            output_at = now
            log.counts["outputs"] += 1
        elif moving and now > output_at + overdue_s:
            output = halted(moving)
        if output:
            moving = output if output.valid else None
        yield output
        if subscriber.status is not status:
            status, lost_at = subscriber.status, now + SERVER_LOST_S
            log.state("downlink", f"Reading outputs from the server at {subscriber.address}.")
        elif now > lost_at:
            log.state("downlink", _awaited(subscriber.address, "--publish"))
    if moving:
        yield halted(moving)


def halted(output: Decoded) -> Decoded:
    zero = np.zeros_like(output.velocity)
    return replace(
        output, velocity=zero, raw_velocity=zero, valid=False, reason="ended", click=False
    )


def _awaited(address: str, flag: str) -> str:
    return (
        f"Waiting for a server at {address}. Start one with 'decoder-server serve', and check "
        f"its {flag} address and keys."
    )
