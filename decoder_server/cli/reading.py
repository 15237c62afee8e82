"""The file-reading options of every command that takes a block."""

import inspect
import os
import shlex
import sys
from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from decoder_server.blocks import Block, ReadOptions, read_block
from decoder_server.blocks.ingest.reader import has_counts, read_files, with_table_of_directions
from decoder_server.blocks.journal import JOURNAL_SUFFIX
from decoder_server.blocks.questions import Unanswered
from decoder_server.blocks.storage import MAX_UNPACKED_BYTES
from decoder_server.cli.output import note
from decoder_server.errors import UserError


def pairs(texts: list[str] | None, flag: str, example: str) -> dict[str, str]:
    """The values of an option that is given as NAME=VALUE, once for each name."""
    found: dict[str, str] = {}
    for text in texts or []:
        name, equals, value = text.partition("=")
        if not equals:
            raise UserError(f"{flag} takes a name and a value, such as {example}; got {text}.")
        if name.strip() in found:
            raise UserError(f"{flag} {name} is given twice. Give it once.")
        found[name.strip()] = value
    return found


def _parameters() -> list[inspect.Parameter]:
    """An option for each field of ReadOptions."""
    parameters = []
    for field in fields(ReadOptions):
        listed = field.name == "map"
        option = typer.Option(
            f"--{field.name.replace('_', '-')}",
            help=field.metadata["help"],
            metavar="FIELD=SOURCE" if listed else None,
            rich_help_panel="Reading files",
        )
        kind: Any = list[str] | None if listed else field.type
        parameter = inspect.Parameter(
            f"read_{field.name}",
            inspect.Parameter.KEYWORD_ONLY,
            default=None if listed else field.default,
            annotation=Annotated[kind, option],
        )
        parameters.append(parameter)
    return parameters


def reads_blocks(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reading options, which reach it as its keyword `read: ReadOptions`."""
    own = [p for p in inspect.signature(command).parameters.values() if p.name != "read"]

    @wraps(command)
    def wrapper(**arguments: Any) -> None:
        given = {field.name: arguments.pop(f"read_{field.name}") for field in fields(ReadOptions)}
        given["map"] = pairs(given["map"], "--map", "counts=data.spikes")
        read = ReadOptions(**given)
        if read.directions and os.path.isfile(read.directions):  # noqa: PTH113 (it may be too long)
            read = with_table_of_directions(read, Path(read.directions))
        try:
            command(**arguments, read=read)
        except Unanswered as refusal:
            raise UserError(with_commands(refusal)) from None

    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *_parameters())]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
    return wrapper


def with_commands(refusal: Unanswered) -> str:
    """The refusal, and the command that was run with a place for each answer."""
    commands = refusal.commands(shlex.join(["decoder-server", *sys.argv[1:]]))
    blanks = " with the capitals filled in" * any(q.blank for q in refusal.questions)
    run = "Run one of these" if len(commands) > 1 else "Run this"
    return "\n    ".join([f"{refusal}\n{run}{blanks}:", *commands])


def joined_paths(path: Path) -> list[Path]:
    """counts.csv+hand.csv stands for two files that make one block."""
    parts = [Path(part) for part in str(path).split("+")]
    return parts if not path.exists() and all(p.suffix or p.is_dir() for p in parts) else [path]


def load_blocks(
    paths: Sequence[Path], read: ReadOptions, quiet: bool = False, to_fit: bool = False
) -> list[Block]:
    """Read the blocks that a command was given, and say what was taken for what.

    A file without counts, such as one of kinematics, belongs to the file before it.
    With `to_fit`, a refusal also asks for what a calibration would lack.
    """
    groups: list[list[Path]] = []
    for path in paths:
        files = joined_paths(Path(path))
        if groups and len(files) == 1 and not _begins_a_block(files[0], groups, read):
            groups[-1] += files
        else:
            groups.append(files)
    blocks = [_read(files, read, to_fit) for files in groups]
    for block in blocks:
        for line in () if quiet else block.notes:
            note(line)
        warn_of_damage(block, quiet)
    return blocks


def _read(files: list[Path], read: ReadOptions, to_fit: bool) -> Block:
    if to_fit and files[0].suffix.lower() != JOURNAL_SUFFIX:
        return read_files(files, read, MAX_UNPACKED_BYTES, to_fit)
    return read_block(files, read)


def _begins_a_block(path: Path, groups: list[list[Path]], read: ReadOptions) -> bool:
    if path.name == "params.py" or not has_counts(path, read):
        return False
    # The movement may also have been given first.
    return len(groups) > 1 or len(groups[0]) > 1 or has_counts(groups[0][0], read)


def warn_of_damage(block: Block, quiet: bool) -> None:
    """The notes tell of it, but it is said even where they are not."""
    if quiet and block.damage:
        note(f"Warning: {block.damage}")
