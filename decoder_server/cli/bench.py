"""decoder-server bench"""

import signal
from contextlib import ExitStack
from typing import Annotated

import typer

from decoder_client import wire
from decoder_server.cli.output import JsonFlag, note, print_json, progress
from decoder_server.cli.timing.contenders import floor, product, random_decoder
from decoder_server.cli.timing.turns import (
    JITTER_S,
    UNRELIABLE_STOLEN,
    stolen_note,
    stolen_share,
    take_turns,
)


def command(
    channels: Annotated[int, typer.Option(min=1, max=wire.MAX_CHANNELS, help="In a bin.")] = 256,
    bins: Annotated[int, typer.Option(min=1, help="Timed bins for each contender.")] = 300,
    jitter_ms: Annotated[
        float, typer.Option(min=0, max=10, help="How early or late a bin may be sent.")
    ] = JITTER_S * 1000,
    cpu: Annotated[list[int] | None, typer.Option(min=0, help="As for serve.")] = None,
    realtime: Annotated[bool, typer.Option("--realtime", help="As for serve.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Measure this machine: a bin's round trip through a server, beside the wire's own."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # paused servers must be woken
    decoder, warnings = random_decoder(channels), set()
    with ExitStack() as stack, progress(quiet=as_json) as report:
        contenders = [stack.enter_context(floor(channels))]
        for name, spin in (("server", False), ("server --spin", True)):
            started = product(name, decoder, spin=spin, cpus=cpu or [], realtime=realtime)
            contender, control = stack.enter_context(started)
            contenders.append(contender)
            warnings |= set(control.status()["warnings"])
        take_turns(contenders, bins, report, jitter_ms / 1000)
    rows = {
        contender.name: contender.percentiles_s() | {"cpu_share": contender.cpu_share}
        for contender in contenders
    }
    stolen = stolen_share(contenders)
    if stolen >= UNRELIABLE_STOLEN:
        warnings.add(stolen_note(stolen))
    for row in rows.values():
        row["times_floor"] = row["p50_s"] / rows["floor"]["p50_s"]
    if as_json:
        result = {"channels": channels, "bins": bins, "warnings": sorted(warnings)}
        result |= {"jitter_s": jitter_ms / 1000, "stolen_share": stolen}
        result["reliable"] = stolen < UNRELIABLE_STOLEN
        return print_json(result | {"round_trips": rows})
    for warning in warnings:
        note(f"Warning: {warning}")
    print(f"Round trip of one bin of {channels:,} channels over loopback TCP, while recording:")
    print(f"{'':14}{'p50':>11}{'p99':>11}{'p99.9':>11}{'× floor':>9}{'of a core':>11}")
    for name, row in rows.items():
        cells = (f"{row[key] * 1e6:>8,.0f} µs" for key in ("p50_s", "p99_s", "p999_s"))
        print(f"{name:14}{''.join(cells)}{row['times_floor']:>9.2f}{row['cpu_share']:>11.0%}")
    print("The floor only forwards each message. It sleeps between bins, so --spin can beat it.")
    if stolen < UNRELIABLE_STOLEN:
        print(stolen_note(stolen))
