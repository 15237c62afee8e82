"""Read a block from any kind of file, and write one."""

from collections.abc import Sequence
from pathlib import Path

from decoder_server.blocks.block import Block
from decoder_server.blocks.journal import JOURNAL_SUFFIX, read_journal
from decoder_server.blocks.options import ReadOptions
from decoder_server.blocks.storage import MAX_UNPACKED_BYTES, atomic_path
from decoder_server.errors import UserError

WRITE_SUFFIXES = (".npz", ".csv", ".tsv", ".mat", ".nwb")

# Readers and writers are imported where they are used: the real-time engine imports this module.


def read_block(
    source: str | Path | Sequence[str | Path],
    options: ReadOptions | None = None,
    max_bytes: int = MAX_UNPACKED_BYTES,
) -> Block:
    """Read one block, from one file or from several that belong together.

    Nothing that would unpack to more than `max_bytes` is loaded.
    """
    paths = [Path(path) for path in ([source] if isinstance(source, str | Path) else source)]
    options = options or ReadOptions()
    as_recorded = not (options.map or options.bin_ms or options.directions)
    if len(paths) == 1 and paths[0].suffix.lower() == JOURNAL_SUFFIX and as_recorded:
        return read_journal(paths[0], max_bytes=max_bytes)
    from decoder_server.blocks.ingest.reader import read_files

    return read_files(paths, options, max_bytes)


def is_own_file(path: Path) -> bool:
    """Whether decoder-server wrote a file, or it is empty: writing over it loses no original."""
    from decoder_server.blocks.formats.opening import opened

    try:
        with opened([path], ReadOptions(), MAX_UNPACKED_BYTES) as files:
            return files[0].own
    except UserError:
        return path.is_file() and not path.stat().st_size


def write_block(block: Block, path: str | Path, subject: dict[str, str] | None = None) -> None:
    """Write a block in the format of the path's suffix. A failed write leaves nothing.

    `subject` is for NWB: subject_id, species, sex, age and so on.
    """
    suffix = written_suffix(Path(path))
    if not len(block):
        raise UserError(f"Cannot write {path}: the block has no bins.")
    with atomic_path(Path(path)) as partial:
        if suffix == ".npz":
            from decoder_server.blocks.formats.npz import write_npz

            write_npz(block, partial)
        elif suffix == ".mat":
            from decoder_server.blocks.formats.mat.write import write_mat

            write_mat(block, partial)
        elif suffix == ".nwb":
            from decoder_server.blocks.formats.nwb.write import write_nwb

            write_nwb(block, partial, subject)
        else:
            from decoder_server.blocks.formats.table.write import write_table

            write_table(block, partial, "\t" if suffix == ".tsv" else ",")


def written_suffix(path: Path) -> str:
    if path.suffix.lower() not in WRITE_SUFFIXES:
        raise UserError(f"Cannot write {path.name}: end it in one of {', '.join(WRITE_SUFFIXES)}.")
    return path.suffix.lower()
