"""decoder-server convert"""

from pathlib import Path
from typing import Annotated, Any

import typer

from decoder_server.blocks import Block, ReadOptions, read_block, write_block
from decoder_server.blocks.block import BIN_FIELDS
from decoder_server.blocks.files import is_own_file, written_suffix
from decoder_server.blocks.formats.nwb.write import check_subject
from decoder_server.cli.output import JsonFlag, note, print_json, progress
from decoder_server.cli.reading import joined_paths, pairs, reads_blocks, warn_of_damage
from decoder_server.errors import UserError


@reads_blocks
def command(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="IN... OUT", help="The files of one block, then the file to write."),
    ],
    read: ReadOptions,
    subject: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="For NWB: subject_id, species, sex, age, ..."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Make a block of a lab's files, and write it as .npz, CSV, MATLAB or NWB."""
    *given, out = files
    sources = [path for joined in given for path in joined_paths(joined)]
    if not sources:
        raise UserError(f"Name the file to write too, as in: convert {out} block.npz")
    if out.exists() and any(path.exists() and path.samefile(out) for path in sources):
        raise UserError(f"{out} is both read and written. Give the new file another name.")
    if not out.parent.is_dir():
        raise UserError(f"Cannot write {out}: there is no folder {out.parent}.")
    details = check_subject(pairs(subject, "--subject", "sex=F"))
    if details and written_suffix(out) != ".nwb":
        raise UserError("Only NWB files have a subject. Leave out --subject, or write .nwb.")
    if written_suffix(out) != ".npz" and out.exists():
        _refuse_to_replace(out)
    with progress(quiet=as_json) as report:
        report(0, f"reading {sources[0].name}")
        block = read_block(sources, read)
        report(0.6, f"writing {out.name}")
        write_block(block, out, details)
    notes = list(block.notes)
    if written_suffix(out) == ".nwb" and not {"subject_id", "sex", "age"} <= set(details):
        notes.append(
            f"{out.name}: archives ask for --subject subject_id=, species=, sex= and age=."
        )
    warn_of_damage(block, as_json)
    if as_json:
        print_json({"out": str(out), **block_facts(block), "notes": notes})
        return
    for line in notes:
        note(line)
    print(f"Wrote {out}: {block_sentence(block)}.")


def _refuse_to_replace(out: Path) -> None:
    """With OUT forgotten, the last of a lab's own files would be taken for it."""
    if not is_own_file(out):
        raise UserError(
            f"{out} exists and was not written by decoder-server, so it is kept. "
            f"End the command with the name of a new file."
        )


def block_sentence(block: Block) -> str:
    facts = block_facts(block)
    return (
        f"{len(block):,} bins of {block.bin_s * 1000:g} ms, {block.n_channels:,} channels, "
        f"{facts['trials']:,} trials, with {', '.join(facts['fields'])}"
    )


def block_facts(block: Block) -> dict[str, Any]:
    return {
        "bins": len(block),
        "bin_s": block.bin_s,
        "channels": block.n_channels,
        "dims": block.dims,
        "trials": len(block.trials()),
        "stretches": len(block.stretches(bridged=0)),
        "total_count": round(float(block.counts.sum(dtype=float)), 6),
        "fields": [name for name in BIN_FIELDS if getattr(block, name) is not None],
    }
