"""decoder-server bridge"""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Event
from typing import Annotated

import typer

from decoder_client import Publisher, Subscriber, wire
from decoder_server.cli.output import JsonFlag, note, print_json
from decoder_server.cli.voltage import takes_voltage
from decoder_server.errors import UserError
from decoder_server.rigs.bridges import lsl_out, lsl_task, open_ephys, pointer, udp
from decoder_server.rigs.bridges.log import Log
from decoder_server.rigs.bridges.lsl_bins import BinReader
from decoder_server.rigs.bridges.lsl_config import load_pylsl
from decoder_server.rigs.bridges.lsl_in import LslIn, Reader
from decoder_server.rigs.bridges.lsl_spikes import BinsOrSpikes, SpikeReader
from decoder_server.rigs.bridges.markers import Markers, read_table
from decoder_server.rigs.bridges.plugin import PluginReader
from decoder_server.rigs.bridges.server import Uplink
from decoder_server.rigs.voltage.request import LEARN_S, Request
from decoder_server.stream.sockets import is_local, is_loopback

command = typer.Typer(
    no_args_is_help=True, help="Join a rig that speaks Open Ephys, LSL or UDP to a server."
)

To = Annotated[str, typer.Option(help="The server's --listen address.")]
From = Annotated[str, typer.Option("--from", help="The server's --publish address.")]
Keys = Annotated[
    Path | None, typer.Option(help="The folder of CURVE keys.", envvar="DECODER_SERVER_KEYS")
]
Trust = Annotated[
    bool, typer.Option("--trust-network", help="Allow traffic off loopback that has no keys.")
]
Click = Annotated[bool, typer.Option("--click", help="Add `click` and `moving` to each output.")]
Voltage = Annotated[
    bool, typer.Option("--voltage", help="The source gives raw voltage: make features of it.")
]


@command.command("open-ephys")
@takes_voltage
def bridge_open_ephys(
    request: Request,
    plugin: Annotated[str, typer.Option(help="The plugin's data port.")] = "tcp://127.0.0.1:5556",
    electrodes: Annotated[
        Path, typer.Option(help="The channels in order, a name a line. Written if absent.")
    ] = Path("electrodes.txt"),
    learn_s: Annotated[
        float | None,
        typer.Option(min=0, help="How long to listen for that (5), or to voltage (2)."),
    ] = None,
    bin_ms: Annotated[
        float | None, typer.Option(min=1, max=10_000, help="The bin width. By default 20.")
    ] = None,
    wait_ms: Annotated[
        float | None,
        typer.Option(min=0, max=1000, help="Wait for late spikes. By default 100 samples."),
    ] = None,
    voltage: Voltage = False,
    to: To = wire.DEFAULT_LISTEN,
    keys: Keys = None,
    trust_network: Trust = False,
    as_json: JsonFlag = False,
) -> None:
    """Bin the spikes, or the voltage, of the Open Ephys GUI's ZMQ Interface plugin."""
    if "://" in plugin and not (is_local(plugin) or trust_network):
        raise _exposed(f"--plugin {plugin} is not on loopback, and the plugin has no keys")
    _check_server(to, keys, trust_network)
    with _running(as_json) as (log, stop), _uplink(to, "open-ephys", keys, log) as uplink:
        reader: open_ephys.Reader
        if voltage:  # Numba is an extra, and slow to load
            from decoder_server.rigs.bridges.plugin_voltage import PluginVoltage

            reader = PluginVoltage(request.timed(bin_ms, learn_s), log)
        else:
            learn_s, wait_s = 5 if learn_s is None else learn_s, wait_ms and wait_ms / 1000
            reader = PluginReader(electrodes, learn_s, (bin_ms or 20) / 1000, wait_s, log)
        open_ephys.run(plugin, reader, uplink, log, stop)


@command.command("lsl-in")
@takes_voltage
def bridge_lsl_in(
    request: Request,
    name: Annotated[str, typer.Option(help="The stream's name.")],
    rates: Annotated[bool, typer.Option("--rates", help="Values are spikes a second.")] = False,
    bin_ms: Annotated[
        float | None,
        typer.Option(min=0.1, max=10_000, help="For voltage, spikes, or irregular bins."),
    ] = None,
    spikes: Annotated[
        bool, typer.Option("--spikes", help="Each sample is a spike, and names its channel.")
    ] = False,
    channels: Annotated[
        int | None,
        typer.Option(min=1, max=wire.MAX_CHANNELS, help="How many channels spikes come from."),
    ] = None,
    voltage: Voltage = False,
    learn_s: Annotated[
        float, typer.Option(help="Learn thresholds, or the channels of spikes, for this long.")
    ] = LEARN_S,
    markers: Annotated[str | None, typer.Option(help="A stream of the task's markers.")] = None,
    marker_table: Annotated[
        Path | None, typer.Option(help="A JSON file of what your own markers mean.")
    ] = None,
    position: Annotated[
        str | None, typer.Option(help="A stream of the hand's or the cursor's position.")
    ] = None,
    position_columns: Annotated[
        str | None, typer.Option(help="Which of its channels, such as 0,1. By default all.")
    ] = None,
    to: To = wire.DEFAULT_LISTEN,
    keys: Keys = None,
    trust_network: Trust = False,
    as_json: JsonFlag = False,
) -> None:
    """Send an LSL stream of counts, rates, spikes or voltage to a server, with its task."""
    kinds = {"--rates": rates, "--spikes": spikes or channels, "--voltage": voltage}
    if len(given := [flag for flag, on in kinds.items() if on]) > 1:
        raise UserError(f"A stream holds {given[0]} or {given[1]}, not both.")
    if (marker_table and not markers) or (position_columns and not position):
        raise UserError("--marker-table needs --markers, and --position-columns needs --position.")
    meanings = Markers(read_table(marker_table) if marker_table else {})
    columns = _columns(position_columns) if position_columns else None
    _check_server(to, keys, trust_network)
    with (
        _running(as_json) as (log, stop),
        load_pylsl(trust_network) as pylsl,
        _uplink(to, f"lsl {name}", keys, log) as uplink,
    ):
        reader: Reader
        if voltage:  # Numba is an extra, and slow to load
            from decoder_server.rigs.bridges.lsl_voltage import VoltageReader

            reader = VoltageReader(request.timed(bin_ms, learn_s), uplink, log)
        else:
            bin_s = bin_ms and bin_ms / 1000
            reader = SpikeReader(pylsl, bin_s or wire.DEFAULT_BIN_S, channels, learn_s, uplink, log)
            if not (spikes or channels):
                reader = BinsOrSpikes(BinReader(pylsl, bin_s, rates, uplink, log), reader)
        task: list[tuple[str, lsl_task.TaskReader]] = []
        if markers:
            task.append((markers, lsl_task.MarkerReader(log, meanings)))
        if position:
            task.append((position, lsl_task.PositionReader(log, pylsl, columns)))
        lsl_task.run(LslIn(pylsl, name, reader, uplink, log, stop), task, uplink)


@command.command("lsl-out")
def bridge_lsl_out(
    name: Annotated[str, typer.Option(help="The stream's name.")] = "decoded",
    rate_hz: Annotated[
        float, typer.Option(min=0, max=10_000, help="A nominal rate to declare: 50 for 20 ms bins.")
    ] = 0,
    velocity_only: Annotated[
        bool, typer.Option("--velocity-only", help="Serve no other channel.")
    ] = False,
    click: Click = False,
    server: From = wire.DEFAULT_PUBLISH,
    keys: Keys = None,
    trust_network: Trust = False,
    as_json: JsonFlag = False,
) -> None:
    """Serve velocity and position as an LSL stream."""
    if not name or "'" in name:  # liblsl puts names into its queries without escaping them
        raise UserError("--name must not be empty or hold an apostrophe.")
    if click and velocity_only:
        raise UserError("Give --click or --velocity-only, not both.")
    if not trust_network:
        raise _exposed("liblsl serves a stream on every network interface, to anyone who asks")
    with (
        _running(as_json) as (log, stop),
        load_pylsl(trust_network) as pylsl,
        Subscriber(server, keys=keys, timeout_s=0) as subscriber,
    ):
        layout = lsl_out.Layout(rate_hz, velocity_only, click)
        lsl_out.run(pylsl, name, layout, subscriber, log, stop)


@command.command("udp")
def bridge_udp(
    bind: Annotated[str, typer.Option(help="HOST:PORT for counts to come to.")] = "127.0.0.1:5570",
    send: Annotated[
        list[str] | None, typer.Option(help="HOST:PORT for outputs, besides the counts' sender.")
    ] = None,
    click: Click = False,
    to: To = wire.DEFAULT_LISTEN,
    server: From = wire.DEFAULT_PUBLISH,
    keys: Keys = None,
    trust_network: Trust = False,
    as_json: JsonFlag = False,
) -> None:
    """Take counts and task events and give velocity over UDP: MATLAB, Simulink, Unity, LabVIEW."""
    own = udp.parse_address(bind, "--bind")
    targets = [udp.parse_address(text, "--send") for text in send or []]
    for host, _ in (own, *targets):
        if not (is_loopback(host) or trust_network):
            raise _exposed(f"{host} is not on loopback, and UDP has no keys")
        if is_loopback(own[0]) and not is_loopback(host):
            raise UserError(f"Loopback cannot reach {host}. --bind an address on its network.")
    if any(target == own or not target[1] for target in targets):
        raise UserError("--send needs the port that your program listens on, not 0 or --bind's.")
    for address in (to, server):
        _check_server(address, keys, trust_network)
    with (
        _running(as_json) as (log, stop),
        udp.bind(own) as port,
        Subscriber(server, keys=keys, timeout_s=0) as subscriber,
        _uplink(to, "udp", keys, log) as uplink,
    ):
        udp.UdpBridge(port, targets, click, log, stop).run(uplink, subscriber)


@command.command("pointer")
def bridge_pointer(
    pixels_per_unit: Annotated[
        float, typer.Option(help="How far the pointer moves for one unit of the task's space.")
    ] = 5,
    server: From = wire.DEFAULT_PUBLISH,
    keys: Keys = None,
    trust_network: Trust = False,
    as_json: JsonFlag = False,
) -> None:
    """Move and click this computer's pointer with the decoded output."""
    _check_server(server, keys, trust_network)
    with (
        _running(as_json) as (log, stop),
        Subscriber(server, keys=keys, timeout_s=0) as subscriber,
    ):
        pointer.run(pointer.open_pointer(pixels_per_unit, log), subscriber, log, stop)


def _columns(text: str) -> list[int]:
    words = [word.strip() for word in text.split(",")]
    if not all(word.isdecimal() for word in words):
        raise UserError(f"--position-columns takes numbers from 0, such as 0,1; got {text}.")
    return [int(word) for word in words]


def _exposed(why: str) -> UserError:
    return UserError(f"{why}. If you trust everyone on the network, give --trust-network.")


def _check_server(address: str, keys: Path | None, trust_network: bool) -> None:
    if "://" in address and not (is_local(address) or keys or trust_network):
        raise _exposed(f"The server at {address} is not on loopback, and there are no --keys")


@contextmanager
def _uplink(address: str, source: str, keys: Path | None, log: Log) -> Iterator[Uplink]:
    name = source[: wire.MAX_TEXT].encode(errors="replace").decode()
    with Publisher(address, source=name, keys=keys, timeout_s=0) as publisher:
        uplink = Uplink(publisher, log)
        try:
            yield uplink
        finally:
            uplink.end_task()


@contextmanager
def _running(as_json: bool) -> Iterator[tuple[Log, Event]]:
    """Ask the bridge to stop on Ctrl-C or SIGTERM, and then print its counters."""
    log, stop = Log(note), Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    yield log, stop
    if as_json:
        print_json(log.counts)
    else:
        print("Stopped.", ", ".join(f"{name}: {n:,}" for name, n in log.counts.items()))
