"""Open Ephys, SpikeGLX, Blackrock and Intan, through Neo's raw readers."""

import mmap
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.errors import UserError, require
from decoder_server.rigs.voltage.files.flat import whole_samples
from decoder_server.rigs.voltage.files.raw import Candidate, Layout, RawFile, Stretch, choose
from decoder_server.rigs.voltage.options import MICROVOLTS, Signal

BLACKROCK = tuple(f".ns{number}" for number in range(1, 7))
INTAN = (".rhd", ".rhs")
GAP_MS = 0.1  # Blackrock's timestamps jitter by less; a longer step begins a new stretch
_LEGACY_HEADER, _LEGACY_RECORD = 1024, 2070  # bytes, of an Open Ephys .continuous file
CUT_SHORT = "It was cut short, or is still being written. Copy it again."


def find_reader(path: Path) -> tuple[str, dict[str, Any]] | None:
    """The name of Neo's reader for a file or a folder, with its arguments."""
    suffix = path.suffix.lower()
    if path.is_dir():
        for pattern in ("*.continuous", "**/structure.oebin", "**/*.meta", "info.rh[ds]"):
            if inside := next(path.glob(pattern), None):
                found = find_reader(inside)
                return (found[0], {"dirname": path}) if found and "**" in pattern else found
    elif suffix in (".continuous", ".openephys"):
        return "OpenEphysRawIO", {"dirname": path.parent}
    elif suffix == ".oebin":
        return "OpenEphysBinaryRawIO", {"dirname": path.parent}
    elif path.name == "continuous.dat" and (path.parent / "../../structure.oebin").exists():
        return "OpenEphysBinaryRawIO", {"dirname": path.resolve().parents[2]}
    elif suffix in (".bin", ".meta") and path.with_suffix(".meta").exists():
        return "SpikeGLXRawIO", {"dirname": path.parent}
    elif suffix in BLACKROCK:
        options = {"nsx_to_load": int(suffix[-1]), "load_nev": False, "gap_tolerance_ms": GAP_MS}
        return "BlackrockRawIO", {"filename": path, **options}
    elif suffix in INTAN:
        return "IntanRawIO", {"filename": path}
    return None


def open_vendor(
    path: Path, kind: str, arguments: dict[str, Any], layout: Layout, stack: ExitStack
) -> RawFile:
    rawio = require("neo.rawio", "neo", f"Reading {path.name}")
    if kind == "OpenEphysRawIO":
        _check_records(arguments["dirname"])
    reader = getattr(rawio, kind)(
        **{key: str(v) if isinstance(v, Path) else v for key, v in arguments.items()}
    )
    stack.callback(_close, reader)
    reader.parse_header()
    streams, table = reader.header["signal_streams"], reader.header["signal_channels"]
    members = [table[table["stream_id"] == stream["id"]] for stream in streams]
    candidates = [
        Candidate(str(stream["name"]), float(own["sampling_rate"][0]), len(own))
        for stream, own in zip(streams, members, strict=True)
    ]
    notes: list[str] = []
    wanted = layout.stream or _stream_of(path, kind, candidates)
    index = choose(candidates, wanted, path.name, notes)

    stretches = []
    for block in range(reader.block_count()):
        for segment in range(reader.segment_count(block)):
            if _is_wanted(reader, path, block, segment, streams[index]["buffer_id"]):
                start_s = float(reader.get_signal_t_start(block, segment, index))
                samples = int(reader.get_signal_size(block, segment, index))
                read = partial(_read, reader, block, segment, index)
                stretches.append(Stretch(start_s, samples, read))
    own = members[index]
    gain_uv = own["gain"] * [MICROVOLTS.get(str(unit).lower(), 1.0) for unit in own["units"]]
    return RawFile(
        Signal(candidates[index].rate_hz, gain_uv, own["name"].tolist()), stretches, notes
    )


def _read(reader: Any, block: int, segment: int, stream: int, first: int, stop: int) -> Array:
    samples = np.array(reader.get_analogsignal_chunk(block, segment, first, stop, stream))
    for kept in ("_raw_data", "_sigs_memmap"):  # of Intan, and of Open Ephys's own format
        _release(getattr(reader, kept, None))
    return samples


def _release(maps: Any) -> None:
    """Give back the pages of Neo's memory maps, which would count as ours to the file's end."""
    if isinstance(maps, dict | list):
        for each in maps.values() if isinstance(maps, dict) else maps:
            _release(each)
    elif (mapped := getattr(maps, "_mmap", None)) and hasattr(mmap, "MADV_DONTNEED"):
        mapped.madvise(mmap.MADV_DONTNEED)


def _close(reader: Any) -> None:
    """Neo leaves a Blackrock file open."""
    for file in getattr(reader, "_nsx_fids", {}).values():
        file.close()


def _stream_of(path: Path, kind: str, candidates: list[Candidate]) -> str | None:
    """Neo reads a folder, but a file in it names its own stream."""
    if path.is_file() and kind == "SpikeGLXRawIO":
        return next((c.name for c in candidates if path.stem.endswith(c.name)), None)
    if path.name == "continuous.dat":
        folder = path.resolve().parent.name
        return next((c.name for c in candidates if c.name.endswith(folder)), None)
    return None


def _is_wanted(reader: Any, path: Path, block: int, segment: int, buffer: str) -> bool:
    """Whether a segment lies in the file that was named. One that is cut short is refused."""
    if not reader.has_buffer_description_api():
        return True
    described = reader.get_analogsignal_buffer_description(block, segment, buffer)
    file = Path(described["file_path"])
    if path.is_file() and path.suffix in (".bin", ".meta") and file.stem != path.stem:
        return False
    whole_samples(file, described["shape"][1], np.dtype(described["dtype"]), CUT_SHORT)
    return True


def _check_records(folder: Path) -> None:
    for file in sorted(folder.glob("*.continuous")):
        if over := (file.stat().st_size - _LEGACY_HEADER) % _LEGACY_RECORD:
            raise UserError(
                f"{file.name} is not a whole number of records of samples: {over} bytes are "
                f"over. {CUT_SHORT}"
            )
