"""`decoder-server adopt`."""

from pathlib import Path
from typing import Annotated

import typer

from decoder_server.blocks import ReadOptions
from decoder_server.cli.calibrate import OutFile, check_writable
from decoder_server.cli.output import JsonFlag, print_json
from decoder_server.cli.reading import load_blocks
from decoder_server.decoding.adopt import adopt
from decoder_server.decoding.decoder import save_decoder
from decoder_server.decoding.summary import summary


def command(
    model: Annotated[Path, typer.Argument(metavar="MODEL.onnx", help="Counts in, velocity out.")],
    bin_ms: Annotated[float, typer.Option(metavar="N", help="The bin width it was trained on.")],
    out: OutFile,
    lead_s: Annotated[float, typer.Option(help="How far its output leads the movement.")] = 0.0,
    block: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A recording, for the channels' names and means."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Make a decoder from your own model, exported to ONNX."""
    check_writable(out, [model, block] if block else [model])
    recording = load_blocks([block], ReadOptions(), quiet=as_json)[0] if block else None
    decoder = adopt(model, bin_ms / 1000, lead_s, recording)
    save_decoder(decoder, out)
    if as_json:
        print_json(summary(decoder))
        return
    print(
        f"Wrote {out}: onnx decoder {decoder.id}, {decoder.n_channels} channels, "
        f"{decoder.dims}-D, {bin_ms:g} ms bins. "
        f"A step takes {decoder.info['cost_per_bin_s'] * 1000:.2g} ms."
    )
