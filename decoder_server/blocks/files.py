"""Pick the reader or writer for a file."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from decoder_server.blocks.block import Block
from decoder_server.blocks.contents import STORED_FIELDS, Contents, array_entry
from decoder_server.blocks.journal import JOURNAL_SUFFIX, read_journal
from decoder_server.blocks.options import ReadOptions
from decoder_server.blocks.storage import MAX_UNPACKED_BYTES, atomic_path
from decoder_server.errors import UserError

WRITE_SUFFIXES = (".npz", ".csv", ".tsv", ".mat", ".nwb")
READ_SUFFIXES = (
    *WRITE_SUFFIXES,
    *(".txt", ".npy", ".h5", ".hdf5", ".xlsx", ".parquet", ".nev", ".plx", ".py", JOURNAL_SUFFIX),
)

# Each format is imported where it is used: the real-time engine imports this module.


def read_block(
    source: str | Path | Sequence[str | Path],
    options: ReadOptions | None = None,
    max_bytes: int = MAX_UNPACKED_BYTES,
) -> Block:
    """Read one block, from one file or from several that belong together.

    Nothing that would unpack to more than `max_bytes` is loaded.
    """
    from decoder_server.blocks.ingest.assemble import assemble

    paths = [Path(path) for path in ([source] if isinstance(source, str | Path) else source)]
    options = options or ReadOptions()
    if len(set(paths)) != max(len(paths), 1):
        raise UserError("Give one file, or several different ones that belong together.")
    if len(paths) == 1 and paths[0].suffix.lower() == JOURNAL_SUFFIX:
        block = read_journal(paths[0])
        if not (options.map or options.bin_ms):
            return block
        return assemble([_contents_of(block, paths[0].name)], options, max_bytes)
    with ExitStack() as stack:
        files = [stack.enter_context(_opened(path, options, max_bytes)) for path in paths]
        if len({path.name for path in paths}) < len(paths):
            files = [_renamed(c, path.as_posix()) for c, path in zip(files, paths, strict=True)]
        with _reading(" and ".join(path.name for path in paths)):
            return assemble(files, options, max_bytes)


def has_counts(path: Path, options: ReadOptions) -> bool:
    """Whether a file is a block, as opposed to the kinematics or trials that go with one."""
    from decoder_server.blocks.ingest.choose import Choice

    if path.suffix.lower() == JOURNAL_SUFFIX:
        return True
    neural = {k: v for k, v in options.map.items() if k in ("counts", "spike_time", "unit")}
    with _opened(path, options, MAX_UNPACKED_BYTES) as contents, _reading(path.name):
        try:
            choice = Choice([contents], replace(options, map=neural, rates=False, as_is=False))
        except UserError:
            return not neural
        return choice.find_counts()


def is_own_file(path: Path) -> bool:
    """Whether decoder-server wrote a file, or it is empty: writing over it loses no original."""
    try:
        with _opened(path, ReadOptions(), MAX_UNPACKED_BYTES) as contents:
            return contents.own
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


@contextmanager
def _opened(path: Path, options: ReadOptions, max_bytes: int) -> Iterator[Contents]:
    suffix = path.suffix.lower()
    with ExitStack() as stack:
        with _reading(path.name):
            if not path.is_file():
                raise UserError(f"{path} {'is not a file' if path.exists() else 'does not exist'}.")
            if not path.stat().st_size:
                raise UserError(f"{path.name} is empty. Copy or export it again.")
            if suffix == ".npz":
                from decoder_server.blocks.formats.npz import read_npz

                contents = read_npz(path, max_bytes)
            elif suffix == ".mat":
                from decoder_server.blocks.formats.mat.read import read_mat

                contents = read_mat(path, max_bytes, stack)
            elif suffix == ".nwb":
                from decoder_server.blocks.formats.nwb.read import read_nwb

                contents = read_nwb(path, max_bytes, stack)
            elif suffix in (".csv", ".tsv", ".txt"):
                from decoder_server.blocks.formats.table.read import read_table

                contents = read_table(path, options, max_bytes)
            elif suffix == JOURNAL_SUFFIX:
                contents = _contents_of(read_journal(path), path.name)
            else:
                raise UserError(
                    f"{path.name} is not a kind of file that can be read. "
                    f"Save it as one of {', '.join(WRITE_SUFFIXES)}."
                )
        yield contents


def _renamed(contents: Contents, file: str) -> Contents:
    return replace(contents, file=file, entries=[replace(e, file=file) for e in contents.entries])


def _contents_of(block: Block, file: str) -> Contents:
    arrays = {name: getattr(block, name) for name in STORED_FIELDS}
    entries = [array_entry(k, np.asarray(v), file) for k, v in arrays.items() if v is not None]
    return Contents(file, entries, own=True, meta=block.meta, notes=list(block.notes))


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):  # a file may hold any number; results are checked instead
            yield
    except UserError:
        raise
    except PermissionError as error:
        raise UserError(f"Cannot read {name}: {error.strerror}.") from error
    except MemoryError as error:
        raise UserError(f"{name} does not fit in this computer's memory. Split it.") from error
    except Exception as error:  # HDF5, SciPy, zlib and numpy each fail in ways of their own
        raise UserError(
            f"{name} is damaged, cut short or laid out in an unknown way ({str(error)[:200]}). "
            f"Copy it again, or name its fields with --map FIELD=SOURCE."
        ) from error
