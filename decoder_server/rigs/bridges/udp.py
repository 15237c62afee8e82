"""Counts and task events in and velocity out, on one socket, with a thread for each direction."""

import errno
import socket
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from time import monotonic

from decoder_client import Decoded, Subscriber
from decoder_client.wire import DEFAULT_BIN_S, Bin, WireError
from decoder_server.blocks.block import MAX_BRIDGED_BINS
from decoder_server.errors import UserError
from decoder_server.rigs.bridges import datagrams
from decoder_server.rigs.bridges.log import POLL_S, QUIET_S, Log
from decoder_server.rigs.bridges.server import Uplink, halted, note_unsent_click, outputs
from decoder_server.rigs.bridges.timing import Backlog

Address = tuple[str, int]

REPEAT_STOP_S = 0.2  # any one datagram may be lost, and a stop must not be


def parse_address(text: str, flag: str) -> Address:
    """HOST:PORT, with a name looked up once so that the live path never waits for DNS."""
    host, _, port = text.rpartition(":")
    try:
        if host and 0 <= int(port) < 2**16:
            return socket.gethostbyname(host), int(port)
    except (ValueError, OSError):
        pass
    raise UserError(f"{flag} takes an IPv4 host and a port, such as 127.0.0.1:5570; got {text}.")


def bind(address: Address) -> socket.socket:
    port = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        port.bind(address)
    except OSError as error:
        port.close()
        why = "it is already in use" if error.errno == errno.EADDRINUSE else error.strerror
        raise UserError(f"Cannot bind {_name(address)}: {why}. Choose another --bind.") from None
    port.settimeout(POLL_S)
    return port


class UdpBridge:
    """Outputs go to each of `targets`, and back to whoever sends the counts."""

    def __init__(
        self, port: socket.socket, targets: list[Address], click: bool, log: Log, stop: Event
    ) -> None:
        self._click = click
        self._port, self._targets, self._log, self._stop = port, targets, log, stop
        self._sender: Address | None = None
        self._seq = 0
        self._stall_at = 0.0

    def run(self, uplink: Uplink, subscriber: Subscriber) -> None:
        with ThreadPoolExecutor(1) as pool:
            sending = pool.submit(self._send_outputs, subscriber)
            sending.add_done_callback(lambda _: self._stop.set())
            try:
                self._receive_counts(uplink)
            finally:
                self._stop.set()
            sending.result()

    def _receive_counts(self, uplink: Uplink) -> None:
        log = self._log
        waiting = f"Waiting for counts at udp://{_name(self._port.getsockname())}."
        log.state("source", waiting)
        backlog, bin_s = Backlog(monotonic()), DEFAULT_BIN_S
        while not self._stop.is_set():
            bin = self._receive(uplink)
            bin_s = bin.bin_s if bin else bin_s
            late = backlog.holds(bin is not None, bin_s, monotonic())
            if bin and self._sender:
                uplink.send(bin.seq, bin.counts, bin_s, late=late)
                log.state("source", f"Receiving {len(bin.counts)} channels from {self._sender[0]}.")
            elif monotonic() > self._stall_at + QUIET_S:
                log.state("source", waiting)

    def _receive(self, uplink: Uplink) -> Bin | None:
        """Wait briefly for a bin. A task is passed on at once, whoever sent it."""
        try:
            datagram, sender = self._port.recvfrom(2**16)
            if datagram.startswith(datagrams.TASK_TAG):
                uplink.task(datagrams.unpack_task(datagram))
                self._log.counts["task_events"] += 1
            elif self._admit(bin := datagrams.unpack_counts(datagram), sender):
                return bin
        except (TimeoutError, ConnectionError):  # Windows reports a closed target here
            uplink.check()
        except WireError as error:
            self._log.trouble("malformed", f"Skipped a datagram from {_name(sender)}: {error}.")
        return None

    def _admit(self, bin: Bin, sender: Address) -> bool:
        """The server sees one source however many send here, so rivals are refused here."""
        now, step = monotonic(), bin.seq - self._seq
        if self._sender and now < self._stall_at:
            # Some programs open a new socket for each datagram.
            successor = sender[0] == self._sender[0] and 0 < step <= MAX_BRIDGED_BINS + 1
            if sender != self._sender and not successor:
                why = f"Skipped counts from {_name(sender)}: {_name(self._sender)} is sending."
                self._log.trouble("second_sender", why)
                return False
            if -MAX_BRIDGED_BINS <= step <= 0:  # the server would take a step back for a restart
                self._log.trouble("out_of_order", f"Skipped seq {bin.seq}, after {self._seq}.")
                return False
        self._sender, self._seq = sender, bin.seq
        self._stall_at = now + MAX_BRIDGED_BINS * bin.bin_s
        return True

    def _send_outputs(self, subscriber: Subscriber) -> None:
        last: Decoded | None = None
        served: set[Address] = set()
        sent_at = 0.0
        for output in outputs(subscriber, self._log, self._stop):
            if not output and last and not last.valid and monotonic() > sent_at + REPEAT_STOP_S:
                output = last
            if not output:
                continue
            targets = {*self._targets, self._sender} if self._sender else {*self._targets}
            self._send(output, targets)
            if last and (replaced := served - targets):
                self._send(halted(last), replaced)
            last, served, sent_at = output, targets, monotonic()
        if last:
            self._send(halted(last), served)  # once more, as nothing will repeat it

    def _send(self, output: Decoded, targets: set[Address]) -> None:
        datagram = datagrams.pack_output(output)
        if self._click:
            datagram += datagrams.pack_click(output)
        else:
            note_unsent_click(output, self._log)
        for target in targets:
            try:
                self._port.sendto(datagram, target)
            except OSError as error:
                self._log.trouble("unsent", f"Cannot send to {_name(target)}: {error}.")


def _name(address: Address) -> str:
    return f"{address[0]}:{address[1]}"
