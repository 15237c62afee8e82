"""`decoder-server realign`."""

from pathlib import Path
from typing import Annotated

import typer

from decoder_server.blocks import ReadOptions
from decoder_server.cli.calibrate import OutFile, check_writable
from decoder_server.cli.output import JsonFlag, note, print_json, progress
from decoder_server.cli.reading import load_blocks, reads_blocks
from decoder_server.decoding.decoder import load_decoder, save_decoder
from decoder_server.decoding.summary import summary


@reads_blocks
def command(
    block: Annotated[Path, typer.Argument(help="A few minutes of today's counts.")],
    decoder: Annotated[Path, typer.Option(metavar="FILE", help="The decoder to mend.")],
    out: OutFile,
    read: ReadOptions,
    as_json: JsonFlag = False,
) -> None:
    """Mend a decoder after rates drift and channels die or change. Needs no labels."""
    from decoder_server.decoding.realign import realign  # SciPy is slow to load

    check_writable(out, [block])
    parent = load_decoder(decoder)
    (today,) = load_blocks([block], read, quiet=as_json)
    with progress(quiet=as_json) as advance:
        mended = realign(parent, today, advance)
    save_decoder(mended, out)
    if as_json:
        print_json(summary(mended))
        return
    names = [mended.channels[i] for i in mended.info["distrusted"]]
    print(f"Wrote {out}: {mended.method} decoder {mended.id}, realigned from {parent.id}.")
    print(f"Distrusted {len(names)} of {mended.n_channels} channels: {', '.join(names) or 'none'}.")
    print(f"Trust: {mended.info['trust']}. The array agrees {mended.info['agreement']:.0%}.")
    for warning in mended.info["warnings"]:
        note(f"Warning: {warning}")
