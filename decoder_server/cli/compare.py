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
        Path | None, typer.Option(metavar="FILE", help="Where to write the best decoder.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit several methods on the same folds, and rank them."""
    from decoder_server.decoding.comparison import compare  # SciPy is slow to load

    if out:
        check_writable(out, blocks)
    methods = [name.strip() for names in method or [] for name in names.split(",")]
    methods = methods or [name for name, known in TABLE.items() if known.installed()]
    loaded = load_blocks(blocks, read, quiet=as_json)
    with progress(quiet=as_json) as advance:
        decoders = compare(loaded, methods, options, advance)
    if out:
        save_decoder(decoders[0], out)
    if as_json:
        print_json([summary(decoder) for decoder in decoders])
        return
    print(f"{'method':8}{'held-out R²':>12}{'angle error':>13}{'lead':>9}{'cost a bin':>12}")
    for decoder in decoders:
        print(_row(decoder))
    if out:
        print(f"Wrote the {decoders[0].method} decoder to {out}.")
    for decoder in decoders:
        for warning in decoder.info["warnings"]:
            note(f"Warning, {decoder.method}: {warning}")


def _row(decoder: Decoder) -> str:
    r2, angle = (decoder.info["scores"][name] for name in ("r2", "angle_error_deg"))
    return (
        f"{decoder.method:8}{'-' if r2 is None else f'{r2:.3f}':>12}"
        f"{'-' if angle is None else f'{angle:.1f}°':>13}"
        f"{decoder.lead_s * 1e3:6.0f} ms{decoder.info['cost_per_bin_s'] * 1e6:9.1f} µs"
    )
