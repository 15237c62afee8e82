"""`decoder-server compare`."""

from pathlib import Path
from typing import Annotated

import typer

from decoder_server.blocks import ReadOptions
from decoder_server.cli.calibrate import BlockFiles, check_writable, takes_fit_options
from decoder_server.cli.output import JsonFlag, note, print_json, progress
from decoder_server.cli.reading import load_blocks, reads_blocks
from decoder_server.decoding.decoder import Decoder, save_decoder
from decoder_server.decoding.methods.table import TABLE
from decoder_server.decoding.options import FitOptions
from decoder_server.decoding.summary import summary

_COLUMNS = {  # with their widths
    "held-out R²": 11,
    "angle error": 12,
    "half-rise": 10,
    "gentle gain": 12,
    "lead": 7,
    "cost a bin": 11,
}


@reads_blocks
@takes_fit_options
def command(
    blocks: BlockFiles,
    options: FitOptions,
    read: ReadOptions,
    method: Annotated[
        list[str] | None,
        typer.Option(
            "--method",
            "--methods",
            metavar="pv,ole,...",
            help="By default, all that are installed.",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to write the first choice.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit several methods on the same folds, and rank them. A near tie goes to the simpler."""
    from decoder_server.decoding.comparison import compare  # SciPy is slow to load

    if out:
        check_writable(out, blocks)
    methods = [name.strip() for names in method or [] for name in names.split(",")]
    methods = methods or [name for name, known in TABLE.items() if known.installed()]
    loaded = load_blocks(blocks, read, quiet=as_json, to_fit=True)
    with progress(quiet=as_json) as advance:
        decoders = compare(loaded, methods, options, advance)
    if out:
        save_decoder(decoders[0], out)
    if as_json:
        print_json([summary(decoder) for decoder in decoders])
        return
    for name, *cells in (("method", *_COLUMNS), *map(_row, decoders)):
        aligned = (cell.rjust(width) for cell, width in zip(cells, _COLUMNS.values(), strict=True))
        print(name.ljust(7), *aligned)
    if reason := decoders[0].info.get("preferred"):
        print(reason)
    if out:
        print(f"Wrote the {decoders[0].method} decoder to {out}.")
    for decoder in decoders:
        for warning in decoder.info["warnings"]:
            note(f"Warning, {decoder.method}: {warning}")


def _row(decoder: Decoder) -> tuple[str, ...]:
    scores, response = decoder.info["scores"], decoder.info["response"]
    return (
        decoder.method,
        "-" if scores["r2"] is None else f"{scores['r2']:.3f}",
        "-" if scores["angle_error_deg"] is None else f"{scores['angle_error_deg']:.1f}°",
        f"{response['half_rise_s'] * 1e3:.0f} ms" if response else "-",
        f"{response['gentle_gain']:.2f}" if response else "-",
        f"{decoder.lead_s * 1e3:.0f} ms",
        f"{decoder.info['cost_per_bin_s'] * 1e6:.1f} µs",
    )
