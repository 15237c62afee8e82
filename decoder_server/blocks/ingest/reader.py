"""Open a block's files and make what can be made of them: a block, or an account of them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from decoder_server.blocks.block import Block
from decoder_server.blocks.contents import Entry
from decoder_server.blocks.formats.opening import opened, reading
from decoder_server.blocks.formats.table.points import read_space
from decoder_server.blocks.ingest.assemble import assemble
from decoder_server.blocks.ingest.choose import NEURAL, Choice
from decoder_server.blocks.ingest.directions import as_option
from decoder_server.blocks.ingest.find_neural import find_neural
from decoder_server.blocks.ingest.layouts import upright
from decoder_server.blocks.ingest.sources import Source
from decoder_server.blocks.ingest.values import Kind
from decoder_server.blocks.journal import JOURNAL_SUFFIX
from decoder_server.blocks.options import ReadOptions
from decoder_server.blocks.storage import MAX_UNPACKED_BYTES
from decoder_server.errors import UserError


@dataclass(frozen=True)
class Finding:
    """One array of a file."""

    file: str
    name: str
    size: str
    values: str  # what its values look like
    taken_for: str  # "" if it is ignored


@dataclass(frozen=True)
class Inspection:
    findings: list[Finding]
    block: Block | None
    refusal: UserError | None


def read_files(
    paths: Sequence[Path], options: ReadOptions, max_bytes: int, to_fit: bool = False
) -> Block:
    with _chosen(paths, options, max_bytes) as choice:
        choice.to_fit = to_fit
        return assemble(choice)


def inspect_files(paths: Sequence[Path], options: ReadOptions) -> Inspection:
    block = refusal = None
    with _chosen(paths, options, MAX_UNPACKED_BYTES) as choice:
        try:
            block = assemble(choice)
        except UserError as error:
            refusal = error
        return Inspection([_finding(entry, choice) for entry in choice.entries], block, refusal)


def has_counts(path: Path, options: ReadOptions) -> bool:
    """Whether a file begins a block, as opposed to the movement or trials that go with one."""
    if path.suffix.lower() == JOURNAL_SUFFIX or path.is_dir():
        return True
    neural = {field: text for field, text in options.map.items() if field in NEURAL}
    options = replace(options, map=neural, rates=False, as_is=False, channels_in=None, axes=None)
    with opened([path], options, MAX_UNPACKED_BYTES) as files, reading(path.name):
        try:
            choice = Choice(upright(files, options), options, MAX_UNPACKED_BYTES)
            return find_neural(choice) or any(q.field == "unit" for q in choice.questions)
        except UserError:
            return not neural


def with_table_of_directions(options: ReadOptions, table: Path) -> ReadOptions:
    points = read_space(table, options.encoding)
    return replace(options, directions=as_option(points))


@contextmanager
def _chosen(paths: Sequence[Path], options: ReadOptions, max_bytes: int) -> Iterator[Choice]:
    if len(set(paths)) != max(len(paths), 1):
        raise UserError("Give one file, or several different ones that belong together.")
    # An upload names its table of directions. Nothing but a file that was given is ever opened.
    for table in [path for path in paths[1:] if options.directions in (path.name, str(path))]:
        options = with_table_of_directions(options, table)
        paths = [path for path in paths if path != table]
    with opened(paths, options, max_bytes) as files, reading(" and ".join(p.name for p in paths)):
        yield Choice(upright(files, options), options, max_bytes)


def _finding(entry: Entry, choice: Choice) -> Finding:
    chosen = [field for field, source in choice.fields.items() if entry in source.entries]
    taken_for = "; ".join(choice.used.get(entry) or (chosen if choice.questions else []))
    for question in (question for question in choice.questions if question.option == "map"):
        answers = [text for c in question.choices for text in c.options["map"].values()]
        terms = {text.rpartition(f"{entry.file}:")[2].partition("[")[0] for text in answers}
        taken_for = f"perhaps {question.field}" if entry.name in terms else taken_for
    return Finding(entry.file, entry.name, entry.size_text, _looks(entry, choice), taken_for)


def _looks(entry: Entry, choice: Choice) -> str:
    if entry.hint == "counts":
        return "spike times"
    grid = None if entry.hint == "none" else choice.grid(Source((entry,)))
    if grid is None or grid.head.size == 1:
        return ""
    kinds = sorted(set(grid.kinds), key=grid.kinds.index)
    kinds = [kind for kind in kinds if kind is not Kind.FLAT or len(grid.kinds) <= 4] or kinds
    return "; ".join(kind.value for kind in kinds)
