"""decoder-server decode"""

from pathlib import Path
from typing import Annotated, Any, TypedDict

import numpy as np
import typer

from decoder_server.blocks import Block, ReadOptions, write_block
from decoder_server.blocks.files import written_suffix
from decoder_server.blocks.storage import atomic_path
from decoder_server.cli.calibrate import check_writable
from decoder_server.cli.output import JsonFlag, note, print_json, progress
from decoder_server.cli.reading import load_blocks, reads_blocks
from decoder_server.decoding.decoder import Decoder, load_decoder
from decoder_server.decoding.fitting.dataset import moving
from decoder_server.decoding.fitting.scores import angle_error_deg, r2, shifted
from decoder_server.stream.offline import decode_block

FORMAT_VERSION = 1


class _Summary(TypedDict):
    bins: int
    rejected: int
    decoder: str
    lead_s: float
    clicks: int | None
    notes: tuple[str, ...]
    r2: float | None
    angle_error_deg: float | None


@reads_blocks
def command(
    block: Annotated[Path, typer.Argument(help="The recording to decode.")],
    decoder: Annotated[Path, typer.Option(metavar="FILE", help="From 'calibrate'.")],
    out: Annotated[
        Path,
        typer.Option(
            metavar="FILE",
            help=".npz has only the outputs; .csv, .mat and .nwb have the block too.",
        ),
    ],
    read: ReadOptions,
    as_json: JsonFlag = False,
) -> None:
    """Decode a recording, with the same arithmetic as the live stream."""
    check_writable(out, [block, decoder])
    suffix, loaded = written_suffix(out), load_decoder(decoder)
    (recording,) = load_blocks([block], read, quiet=as_json)
    with progress(quiet=as_json) as report:
        decoded = decode_block(recording, loaded, report)
    if suffix == ".npz":
        _write_outputs(decoded, loaded, out)
    else:
        write_block(decoded, out)
    result = _summary(decoded, loaded) | {"out": str(out)}
    if as_json:
        return print_json(result)
    for line in decoded.notes[len(recording.notes) :]:
        note(line)
    if result["rejected"]:
        note(f"Warning: {result['rejected']:,} bins are not finite, and give no velocity.")
    print(f"Wrote {out}: {result['bins']:,} bins, each an estimate for {loaded.lead_s:g} s later.")
    if result["clicks"] is not None:
        print(f"Clicks: {result['clicks']:,}.")
    if result["r2"] is not None and result["angle_error_deg"] is not None:
        print(
            f"Against the measured velocity: R² {result['r2']:.3f}, "
            f"angle error {result['angle_error_deg']:.1f}°."
        )


def _write_outputs(decoded: Block, decoder: Decoder, out: Path) -> None:
    """A row for each of the file's own. One with no counts has zero velocity, and stays put."""
    assert decoded.decoded_velocity is not None and decoded.decoded_position is not None
    known = np.ones(len(decoded) + len(decoded.unknown_rows), bool)
    known[list(decoded.unknown_rows)] = False
    last = np.maximum(known.cumsum() - 1, 0)
    arrays: dict[str, Any] = {
        "velocity": np.where(known[:, None], decoded.decoded_velocity[last], 0),
        "position": np.where(known.cumsum()[:, None] > 0, decoded.decoded_position[last], 0),
        "lead_s": decoder.lead_s,
        "bin_s": decoder.bin_s,
        "seq": decoded.seq[last],
        "decoder": decoder.id,
        "format_version": FORMAT_VERSION,
    }
    if decoded.moving is not None:
        arrays["moving"] = np.where(known, decoded.moving[last], np.nan)
    if decoded.decoded_click is not None:
        arrays["click"] = known & (decoded.decoded_click[last] == 1)
    with atomic_path(out) as partial, partial.open("wb") as file:
        np.savez(file, **arrays)


def _summary(decoded: Block, decoder: Decoder) -> _Summary:
    assert decoded.decoded_velocity is not None and decoded.decoder is not None
    explained = error_deg = None
    if (truth := decoded.movement) is not None:
        output, fast = shifted(decoded.decoded_velocity, decoded, decoder.lead_s), moving(truth)
        explained, error_deg = r2(output, truth), angle_error_deg(output[fast], truth[fast])
    return {
        "bins": len(decoded) + len(decoded.unknown_rows),
        "rejected": int((decoded.decoder == "").sum()) + len(decoded.unknown_rows),
        "decoder": decoder.id,
        "lead_s": decoder.lead_s,
        "clicks": None if decoded.decoded_click is None else int(decoded.decoded_click.sum()),
        "notes": decoded.notes,
        "r2": explained,
        "angle_error_deg": error_deg,
    }
