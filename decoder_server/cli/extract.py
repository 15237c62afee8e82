"""decoder-server extract"""

from pathlib import Path
from typing import Annotated, Any

import typer

from decoder_server.blocks import Block, write_block
from decoder_server.blocks.files import is_own_file, written_suffix
from decoder_server.cli.output import JsonFlag, note, print_json, progress
from decoder_server.cli.voltage import takes_voltage
from decoder_server.errors import UserError
from decoder_server.rigs.voltage.files.raw import Layout
from decoder_server.rigs.voltage.recipe import SUFFIX, Recipe
from decoder_server.rigs.voltage.request import LEARN_S, Request


@takes_voltage
def command(
    raw: Annotated[
        Path, typer.Argument(help="Voltage: .npy, binary, NWB, or a vendor's file or folder.")
    ],
    out: Annotated[Path, typer.Argument(help="The block to write.")],
    request: Request,
    rate_hz: Annotated[
        float | None, typer.Option(help="The sampling rate, for .npy and binary files.")
    ] = None,
    channels: Annotated[
        int | None, typer.Option(min=1, help="How many, for a binary file.")
    ] = None,
    dtype: Annotated[
        str | None, typer.Option(help="Of a binary file's samples. By default int16.")
    ] = None,
    stream: Annotated[str | None, typer.Option(help="Which, of a file with several.")] = None,
    bin_ms: Annotated[float | None, typer.Option(help="The bin width. By default 20.")] = None,
    learn_s: Annotated[
        float, typer.Option(help="Learn thresholds from this much of the start.")
    ] = LEARN_S,
    as_json: JsonFlag = False,
) -> None:
    """Make a block of threshold crossings and spike-band power from raw voltage."""
    from decoder_server.rigs.voltage.offline import extract  # Numba is an extra, and slow to load

    _check_out(raw, out, request)
    layout, request = Layout(rate_hz, channels, dtype, stream), request.timed(bin_ms, learn_s)
    with progress(quiet=as_json) as report:
        block, recipe = extract(raw, layout, request, report)
        write_block(block, out)
    if request.path is None:
        recipe.save(out.with_suffix(SUFFIX))
    summary = _summary(block, recipe, out, request.path or out.with_suffix(SUFFIX))
    if as_json:
        print_json(summary)
        return
    for line in block.notes:
        note(line)
    print(
        f"Wrote {out}: {len(block):,} bins of {block.bin_s * 1000:g} ms, with the crossings"
        f"{' and the power' * recipe.options.power} of {recipe.n_channels:,} channels, "
        f"{summary['crossings_hz']:.1f} a second each.\n"
        f"For the same features again, give --extractor {summary['extractor']}"
    )


def _check_out(raw: Path, out: Path, request: Request) -> None:
    """Before the work, which may take minutes."""
    suffix = written_suffix(out)
    if not out.parent.is_dir():
        raise UserError(f"Cannot write {out}: there is no folder {out.parent}.")
    if out.resolve() in [path.resolve() for path in (raw, request.path) if path]:
        raise UserError(f"{out} is named twice. Give the new block a name of its own.")
    if suffix != ".npz" and out.exists() and not is_own_file(out):
        raise UserError(
            f"{out} exists and was not written by decoder-server, so it is kept. Name a new file."
        )


def _summary(block: Block, recipe: Recipe, out: Path, extractor: Path) -> dict[str, Any]:
    names = recipe.channel_names
    crossings = int(block.counts[:, : len(names)].sum(dtype=float))
    return {
        "out": str(out),
        "extractor": str(extractor),
        "bins": len(block),
        "bin_s": block.bin_s,
        "channels": len(names),
        "features": block.n_channels,
        "crossings": crossings,
        "crossings_hz": crossings / len(names) / len(block) / block.bin_s,
        "faults": {kind: [names[c] for c in found] for kind, found in recipe.faults.items()},
        "notes": list(block.notes),
    }
