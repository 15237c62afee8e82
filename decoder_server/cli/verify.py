"""decoder-server verify"""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from decoder_server.blocks.journal import JOURNAL_SUFFIX
from decoder_server.cli.output import JsonFlag, print_json
from decoder_server.errors import UserError
from decoder_server.stream.verify import verify


def command(
    block: Annotated[Path, typer.Argument(help="A live block's .journal file.")],
    as_json: JsonFlag = False,
) -> None:
    """Decode a live block again from its starting state, and compare with what went out."""
    if block.suffix != JOURNAL_SUFFIX:
        raise UserError(
            f"Only a live block's {JOURNAL_SUFFIX} file has its starting state. Find it under "
            f"blocks/ in the data folder, or download the block with ?format=journal."
        )
    verdict = verify(block)
    if as_json:
        print_json(asdict(verdict) | {"same": verdict.same})
    elif verdict.mismatches:
        print(
            f"{verdict.mismatches:,} of {verdict.bins:,} bins differ, from bin "
            f"{verdict.first_mismatch} on, by up to {verdict.max_difference:g}."
        )
    elif verdict.same:
        print(f"The same: {verdict.bins:,} bins gave the {verdict.outputs:,} recorded outputs.")
    if verdict.damage and not as_json:
        checked = verdict.bins - verdict.unchecked
        print(f"{verdict.damage} Of the {verdict.bins:,} bins left, {checked:,} could be compared.")
    raise typer.Exit(0 if verdict.same else 1)
