"""decoder-server watch"""

import signal
from contextlib import suppress
from pathlib import Path
from time import monotonic
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from decoder_client import Decoded, Subscriber, wire
from decoder_server.cli.output import JsonFlag, print_json
from decoder_server.errors import UserError
from decoder_server.rigs.bridges.log import printable

View = dict[str, Any]

WINDOW_S = 1.0
SILENT_WINDOWS = 3  # the server sends a status each second
_ADVICE = {
    "waiting": "No bin has arrived. Start the source, and aim it at the server's --listen address.",
    "stalled": "Bins have stopped arriving. Check the source, or its bridge.",
    "no_decoder": "Bins arrive, but no decoder is active. Calibrate one, or turn assist on.",
    "stopped": "The stop switch is on. Release it in the dashboard.",
}


def command(
    server: Annotated[
        str, typer.Option("--from", help="The server's --publish address.")
    ] = wire.DEFAULT_PUBLISH,
    keys: Annotated[Path | None, typer.Option(help="The folder of CURVE keys.")] = None,
    once: Annotated[bool, typer.Option("--once", help="Watch for a second, and end.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Show what arrives and what goes out. Run it first when the cursor does not move."""
    console = Console()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    timeout_s = 5 if once or as_json else 0
    with suppress(KeyboardInterrupt), Subscriber(server, keys=keys, timeout_s=timeout_s) as feed:
        if not timeout_s:
            return _follow(feed, console)
        if (view := observe(feed)) is None:
            raise UserError(_awaited(server))
        print_json(view) if as_json else console.print(render(view))


def observe(feed: Subscriber) -> View | None:
    """The status and the outputs of the next second; None if the server has gone quiet."""
    before, start = feed.status, monotonic()
    last: Decoded | None = None
    valid, late, clicks, moved = 0, 0, 0, False
    while (elapsed_s := monotonic() - start) < WINDOW_S or feed.status is before:
        if elapsed_s > (SILENT_WINDOWS if before else 1) * WINDOW_S:
            return None
        if output := feed.read(0.05):
            last, moved = output, moved or bool(output.velocity.any())
            valid += output.valid
            late += output.reason == "late"
            clicks += output.click
    status = feed.status
    rejecting = bool(before) and status["bins"]["rejected"] > before["bins"]["rejected"]
    return status | {
        "output_hz": valid / elapsed_s,
        "velocity": last and last.velocity.tolist(),
        "position": last and last.position.tolist(),
        "moving": last and last.moving,
        "clicks": clicks,
        "advice": advise(status, rejecting, still=valid > 0 and not moved, late=late > 0),
    }


def advise(status: View, rejecting: bool, still: bool, late: bool = False) -> str:
    """The first thing that stands between the source and the cursor."""
    state = status["state"]
    refused = rejecting or (state == "waiting" and status["bins"]["rejected"])
    if refused and state in ("waiting", "stalled"):
        return "Messages arrive, but are rejected. Mend what the last rejection names."
    if state in _ADVICE:
        return _ADVICE[state]
    if late:
        return "Bins come too late to move the cursor. Check the source, the network and the load."
    if still:
        return "The velocity is zero. Check the counts, and the gate, gain, dead zone and bounds."
    if (drift := status.get("drift")) and drift["level"] > drift["alarm"]:
        return "The rates have drifted from the decoder's calibration. Realign it in the dashboard."
    return "Outputs are going out. If nothing moves, check the program that reads them."


def render(view: View) -> Table:
    bins, latency, drift = view["bins"], view["latency"], view.get("drift")
    arriving = "nothing"
    if view["streaming"]:
        arriving = f"{view['rate_hz']:.1f} bins/s" if view["rate_hz"] else "bins"
        arriving += f" from {view['source']}" if view["source"] else ""
    rows = [
        ("State", view["state"]),
        ("In", arriving),
        (
            "Channels",
            view["channels"] and f"{view['channels']}, in {view['bin_s'] * 1e3:g} ms bins",
        ),
        ("Bins", f"{bins['received']:,} received, {bins['decoded']:,} decoded"),
        ("Gaps", f"{bins['missing']:,} bins missing"),
        ("Late", f"{bins.get('late', 0):,} bins too old to move the cursor"),
        ("Bounded", f"{bins.get('bounded', 0):,} bins with a channel far out of its range"),
        ("Rejected", f"{bins['rejected']:,}"),
        ("Last rejection", view["last_error"]),
        ("Decoder", view["decoder"]),
        ("Drift", drift and f"{drift['level']:.2f}, with the alarm at {drift['alarm']:.2f}"),
        ("Task", view.get("task")),
        ("Assist", view["assist"] and f"{view['assist']:.0%}"),
        ("Out", f"{view['output_hz']:.1f} valid outputs/s"),
        ("Velocity", _vector(view["velocity"])),
        ("Position", _vector(view["position"])),
        ("Moving", view["moving"] is not None and f"{view['moving']:.0%} likely, by the gate"),
        ("Clicks", view["clicks"] and f"{view['clicks']} in the last second"),
        ("Engine", latency["p50_s"] and f"{latency['p50_s'] * 1e6:.0f} us a bin (median)"),
        *(("Warning", text) for text in view["warnings"]),
        ("Advice", view["advice"]),
    ]
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    for name, value in rows:
        table.add_row(name, Text(printable(value or "-")))
    return table


def _follow(feed: Subscriber, console: Console) -> None:
    """Redraw in place on a terminal; in a log, print a view a second."""
    waiting, gone = Text(_awaited(feed.address)), False
    if console.is_terminal:
        with Live(waiting, console=console, auto_refresh=False) as live:
            while True:
                live.refresh()
                live.update(render(view) if (view := observe(feed)) else waiting)
    while True:
        if view := observe(feed):
            console.print(render(view), "")
        elif not gone:
            console.print(waiting, soft_wrap=True)
        gone = view is None


def _vector(values: list[float] | None) -> str:
    return "  ".join(f"{value:.4g}" for value in values or ())


def _awaited(address: str) -> str:
    return (
        f"Waiting for a server at {address}. Start one with 'decoder-server serve', or give "
        f"its --publish address with --from, and its keys with --keys."
    )
