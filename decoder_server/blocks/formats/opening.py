"""Pick each file's reader. A format is imported only when a file needs it."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from decoder_server.blocks.block import Block
from decoder_server.blocks.contents import STORED_FIELDS, Contents, array_entry
from decoder_server.blocks.formats import phy
from decoder_server.blocks.formats.hdf5 import Hdf5
from decoder_server.blocks.formats.npy import read_npy
from decoder_server.blocks.formats.npz import read_npz
from decoder_server.blocks.formats.nwb.read import read_nwb
from decoder_server.blocks.formats.plain_hdf5 import read_plain_hdf5
from decoder_server.blocks.formats.spike_events import read_spike_events
from decoder_server.blocks.formats.table.parquet import read_parquet
from decoder_server.blocks.formats.table.read import read_table
from decoder_server.blocks.formats.table.workbook import read_workbook
from decoder_server.blocks.journal import JOURNAL_SUFFIX, read_journal
from decoder_server.blocks.options import ReadOptions
from decoder_server.errors import UserError

_KINDS = "NumPy, MATLAB, NWB, HDF5, CSV, .xlsx, Parquet, .nev, .plx or a Kilosort folder"
_CURES = {
    ".pl2": "Neo reads it only by running Plexon's own library. Export it as .plx.",
    ".xls": "Save it as .xlsx or CSV.",
    ".py": "Give its whole Kilosort folder, or spike_times.npy and spike_clusters.npy with it.",
    **dict.fromkeys(
        (".pkl", ".pickle"), "Pickles are never loaded. Save its arrays with np.savez."
    ),
}


@contextmanager
def opened(paths: Sequence[Path], options: ReadOptions, max_bytes: int) -> Iterator[list[Contents]]:
    """What the files hold, while they are open."""
    sorted_together = phy.loose_files(paths)
    alike = len({path.name for path in paths}) < len(paths)
    files: list[Contents] = []
    with ExitStack() as stack:
        for path in (path for path in paths if path not in sorted_together[1:]):
            with reading(path.name):
                if path in sorted_together:
                    read = [phy.read_phy("spike_times.npy", sorted_together, options, max_bytes)]
                elif path.is_dir():
                    name = path.resolve().name
                    read = [phy.read_phy(name, phy.folder_files(path), options, max_bytes)]
                else:
                    read = _read(path, options, max_bytes, stack)
            files += (
                [_renamed(c, (path.parent / c.file).as_posix()) for c in read] if alike else read
            )
        yield files


def _read(path: Path, options: ReadOptions, max_bytes: int, stack: ExitStack) -> list[Contents]:
    if not path.is_file():
        raise UserError(f"{path} {'is not a file' if path.exists() else 'does not exist'}.")
    if not path.stat().st_size:
        raise UserError(f"{path.name} is empty. Copy or export it again.")
    match suffix := path.suffix.lower():
        case ".npz":
            return [read_npz(path, max_bytes)]
        case ".npy":
            return [read_npy(path, max_bytes)]
        case ".mat":
            from decoder_server.blocks.formats.mat.read import read_mat  # SciPy is slow to load

            return [read_mat(path, max_bytes, stack)]
        case ".nwb":
            return [read_nwb(Hdf5(path, "nwb", max_bytes, stack))]
        case ".h5" | ".hdf5" | ".hdf":
            file = Hdf5(path, "mat", max_bytes, stack)
            return [read_nwb(file) if "nwb_version" in file.root.attrs else read_plain_hdf5(file)]
        case ".csv" | ".tsv" | ".txt":
            return [read_table(path, options, max_bytes)]
        case ".xlsx":
            return read_workbook(path, options, max_bytes)
        case ".parquet":
            return [read_parquet(path, max_bytes)]
        case ".nev" | ".plx":
            return [read_spike_events(path, options)]
    if suffix == JOURNAL_SUFFIX:
        return [_contents_of(read_journal(path, max_bytes=max_bytes), path.name)]
    cure = _CURES.get(suffix, f"Give {_KINDS}.")
    raise UserError(f"{path.name} is not a kind of file that can be read. {cure}")


def _renamed(contents: Contents, file: str) -> Contents:
    return replace(contents, file=file, entries=[replace(e, file=file) for e in contents.entries])


def _contents_of(block: Block, file: str) -> Contents:
    arrays = {name: getattr(block, name) for name in STORED_FIELDS}
    entries = [array_entry(k, np.asarray(v), file) for k, v in arrays.items() if v is not None]
    return Contents(file, entries, True, versioned=True, meta=block.meta, notes=list(block.notes))


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Whatever goes wrong inside becomes a message that names the file."""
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
