"""`decoder-server tune`."""

from pathlib import Path
from typing import Annotated

import typer

from decoder_server.blocks import ReadOptions
from decoder_server.cli.calibrate import OutFile, check_writable
from decoder_server.cli.output import JsonFlag, note, print_json, progress
from decoder_server.cli.reading import load_blocks, reads_blocks
from decoder_server.decoding.adapting.tune import tune
from decoder_server.decoding.decoder import load_decoder, save_decoder
from decoder_server.decoding.summary import summary


@reads_blocks
def command(
    blocks: Annotated[
        list[Path], typer.Argument(metavar="BLOCK...", help="Trials under brain control.")
    ],
    decoder: Annotated[Path, typer.Option(metavar="FILE", help="The decoder that drove them.")],
    out: OutFile,
    read: ReadOptions,
    as_json: JsonFlag = False,
) -> None:
    """Choose the gain, smoothing and speed curve that suit this subject and this task."""
    check_writable(out, blocks)
    parent = load_decoder(decoder)
    loaded = load_blocks(blocks, read, quiet=as_json)
    with progress(quiet=as_json) as advance:
        tuned = tune(parent, loaded, advance)
    save_decoder(tuned, out)
    if as_json:
        print_json(summary(tuned))
        return
    facts = tuned.info["tuning"]
    print(f"Wrote {out}: {tuned.method} decoder {tuned.id}, tuned from {parent.id}.")
    print(
        f"Took the task to have targets {facts['distance']:.3g} away, of radius "
        f"{facts['radius']:.3g}, with a dwell of {facts['dwell_s']:.2f} s, and the subject to see "
        f"the cursor {facts['delay_s']:.2f} s late."
    )
    print(
        f"Chose gain {facts['gain']:.2f}, smoothing {facts['smoothing_s']:.2f} s and a speed "
        f"curve of exponent {facts['exponent']:.1f}."
    )
    if facts["ahead_s"]:
        print(f"The cursor runs {facts['ahead_s']:.2f} s ahead, and falls back for a click.")
    print(
        f"Predicted trial time: {facts['trial_s_before']:.2f} s before, "
        f"{facts['trial_s_after']:.2f} s after. The block's was {facts['trial_s_observed']:.2f} s."
    )
    for warning in tuned.info["warnings"]:
        note(f"Warning: {warning}")
