"""The round trip of one bin: the server, the floor, ezmsg and Redis Streams, in turns.

python -m benchmarks.latency [--bins N] [--channels N]... [--plot FILE]
"""

import signal
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from benchmarks.rivals import ezmsg_graph, redis_streams
from decoder_server.cli.output import progress
from decoder_server.cli.timing.contenders import floor, product, random_decoder
from decoder_server.cli.timing.turns import Contender, stolen_note, stolen_share, take_turns

COLOURS = ("#777777", "#0072b2", "#56b4e9", "#e69f00", "#cc79a7")


def table(contenders: list[Contender]) -> None:
    median_s = {(c.name, c.channels): c.percentiles_s()["p50_s"] for c in contenders}
    print("| Channels | Contender | p50 | p99 | p99.9 | × floor | × ezmsg | Of a core |")
    print("| --- | --- | --- | --- | --- | --- | --- | --- |")
    for c in contenders:
        times = [f"{value * 1e6:,.0f} µs" for value in c.percentiles_s().values()]
        bases = [("floor", c.channels), ("ezmsg", c.channels)]
        ratios = [f"{median_s[c.name, c.channels] / median_s[base]:.2f}" for base in bases]
        cells = [f"{c.channels:,}", c.name, *times, *ratios, f"{c.cpu_share:.1%}"]
        print(f"| {' | '.join(cells)} |")
    print(f"\n{stolen_note(stolen_share(contenders))}")


def draw(contenders: list[Contender], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    names = list(dict.fromkeys(c.name for c in contenders))
    for axes, key in zip(figure.subplots(1, 2), ("p50", "p99"), strict=True):
        for name, colour, marker in zip(names, COLOURS, "osD^v", strict=True):
            own = [c for c in contenders if c.name == name]
            times_us = [c.percentiles_s()[f"{key}_s"] * 1e6 for c in own]
            axes.semilogx([c.channels for c in own], times_us, marker=marker, c=colour, label=name)
        counts = sorted({c.channels for c in contenders})
        axes.set_xticks(counts, [f"{n:,}" for n in counts])
        axes.minorticks_off()
        axes.set(xlabel="Channels", ylabel=f"Round trip, {key} (µs)", ylim=(0, None))
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=5)
    figure.savefig(path, dpi=110)


def main(
    bins: int = 1000,
    channels: Annotated[list[int] | None, typer.Option()] = None,
    plot: Path | None = None,
) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # paused servers must be woken
    contenders = []
    with ExitStack() as stack, progress() as report:
        for count in channels or (96, 256, 1024, 10_000):
            print(f"Starting the contenders for {count} channels", file=sys.stderr)
            contenders.append(stack.enter_context(floor(count)))
            for name, spin in (("decoder-server", False), ("decoder-server --spin", True)):
                started = product(name, random_decoder(count), spin=spin)
                contenders.append(stack.enter_context(started)[0])
            contenders += [stack.enter_context(r(count)) for r in (ezmsg_graph, redis_streams)]
        take_turns(contenders, bins, report)
    table(contenders)
    if plot:
        draw(contenders, plot)


if __name__ == "__main__":
    typer.run(main)
