"""`decoder-server analyze`: tuning, the population vector, lags and rotations, and their report."""

from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import typer

from decoder_server.analysis.options import AnalysisOptions
from decoder_server.analysis.report import render_report, require_plots
from decoder_server.analysis.summary import skipped_lines
from decoder_server.blocks import ReadOptions
from decoder_server.blocks.formats.table.points import read_space
from decoder_server.blocks.storage import atomic_path
from decoder_server.cli.calibrate import check_writable
from decoder_server.cli.output import JsonFlag, note, print_json, progress
from decoder_server.cli.reading import load_blocks, reads_blocks
from decoder_server.errors import UserError

HELP = {option.name: option.metadata["help"] for option in fields(AnalysisOptions)} | {
    "blocks": "The first is described, and each later one is compared with it.",
    "out": "Write the report here. It needs the 'plot' extra.",
    "space": "Where labelled movements lie: 'hand', or a table of labels and points.",
    "groups": "Channels to compare, such as M1=0-47,60 or EMG=emg*. Give one for each group.",
}


def _option(name: str, *flags: str, metavar: str | None = None) -> Any:
    return typer.Option(*flags, help=HELP[name], metavar=metavar)


@reads_blocks
def command(
    blocks: Annotated[list[Path], typer.Argument(metavar="BLOCK...", help=HELP["blocks"])],
    read: ReadOptions,
    out: Annotated[Path | None, _option("out", metavar="REPORT.html")] = None,
    space: Annotated[str | None, _option("space", metavar="hand|FILE")] = None,
    group: Annotated[list[str] | None, _option("groups", metavar="NAME=CHANNELS")] = None,
    pool: Annotated[bool, _option("pool", "--pool")] = False,
    mirror: Annotated[list[int] | None, _option("mirror", metavar="N")] = None,
    alpha: Annotated[float, _option("alpha")] = AnalysisOptions.alpha,
    resamples: Annotated[int, _option("resamples")] = AnalysisOptions.resamples,
    seed: Annotated[int, _option("seed")] = AnalysisOptions.seed,
    as_json: JsonFlag = False,
) -> None:
    """See a population: which units are tuned, how well, at what lag, and what has changed."""
    tables = [] if space in (None, "hand") else [Path(space)]
    points: Any = read_space(tables[0], read.encoding, note) if tables else space
    options = AnalysisOptions(seed, alpha, resamples, points, _groups(group), pool, mirror or [])
    if out:
        check_writable(out, blocks + tables)
        require_plots()
    from decoder_server.analysis.run import analyze  # SciPy is slow to load

    loaded = load_blocks(blocks, read, quiet=as_json)
    with progress(quiet=as_json) as advance:
        share = 0.6 if out else 1
        result = analyze(loaded, options, lambda done, step: advance(share * done, step))
        if out:
            advance(share, "Drawing the report")
            page = render_report(result, ", ".join(path.name for path in blocks))
            with atomic_path(out) as partial:
                partial.write_bytes(page.encode(errors="replace"))
    if as_json:
        print_json(result)
        return
    print(*result["summary"], *(f"Note: {text}" for text in result["notes"]), sep="\n")
    for line in skipped_lines(result):
        print(f"Left out. {line}")
    print(f"Wrote {out}." if out else "For the figures, add --out report.html.")


def _groups(pairs: list[str] | None) -> dict[str, str]:
    groups: dict[str, str] = {}
    for pair in pairs or []:
        name, found, channels = pair.partition("=")
        if not found:
            raise UserError(f"--group takes NAME=CHANNELS, such as M1=0-47; got {pair}.")
        groups[name] = f"{groups[name]},{channels}" if name in groups else channels
    return groups
