"""decoder-server inspect"""

from dataclasses import asdict, replace
from itertools import groupby
from pathlib import Path
from typing import Annotated

import typer

from decoder_server.blocks import ReadOptions
from decoder_server.blocks.ingest.reader import Finding, Inspection, inspect_files
from decoder_server.blocks.questions import Unanswered
from decoder_server.cli.convert import block_facts, block_sentence
from decoder_server.cli.output import JsonFlag, print_json
from decoder_server.cli.reading import joined_paths, reads_blocks, with_commands


@reads_blocks
def command(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="The files of one block.")],
    read: ReadOptions,
    as_json: JsonFlag = False,
) -> None:
    """Show what a file holds, what each array would be taken for, and what is left to ask."""
    found = inspect_files([path for joined in files for path in joined_paths(joined)], read)
    if as_json:
        print_json(_facts(found))
        return
    for file, findings in groupby(found.findings, key=lambda finding: finding.file):
        print(f"{file}\n{_table(_merged(list(findings)))}\n")
    if found.block is not None:
        print(*found.block.notes, f"It makes a block of {block_sentence(found.block)}.", sep="\n")
    else:
        print(with_commands(found.refusal) if type(found.refusal) is Unanswered else found.refusal)


def _facts(found: Inspection) -> dict[str, object]:
    asked = found.refusal.as_json()["questions"] if isinstance(found.refusal, Unanswered) else []
    return {
        "arrays": [asdict(finding) for finding in found.findings],
        "block": None if found.block is None else block_facts(found.block),
        "notes": [] if found.block is None else list(found.block.notes),
        "refusal": None if found.refusal is None else str(found.refusal),
        "questions": asked,
    }


def _merged(findings: list[Finding]) -> list[Finding]:
    """A table's many channels as one row."""
    merged = []
    for _, group in groupby(findings, key=lambda finding: (finding.size, finding.taken_for)):
        alike = list(group)
        if len(alike) > 4 and (alike[0].taken_for or len(alike) > 30):
            values = "; ".join(dict.fromkeys(finding.values for finding in alike))
            name, size = f"{alike[0].name} to {alike[-1].name}", f"{alike[0].size} × {len(alike)}"
            alike = [replace(alike[0], name=name, size=size, values=values)]
        merged += alike
    return merged


def _table(findings: list[Finding]) -> str:
    rows = [("Array", "Size", "Values", "Taken for")]
    rows += [(f.name, f.size, f.values, f.taken_for or "ignored") for f in findings]
    cells = [[cell if cell.isprintable() else repr(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)) for row in cells)
    return "\n".join(f"  {line}".rstrip() for line in lines)
