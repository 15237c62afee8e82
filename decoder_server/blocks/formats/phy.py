"""The folder that Kilosort writes and Phy curates. Its params.py is read as text, never run."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from decoder_server.blocks.contents import Contents, split_by
from decoder_server.blocks.formats.npy import load_npy
from decoder_server.blocks.formats.sorted_units import Unit, units_contents
from decoder_server.blocks.formats.table.cells import tidy, without_point
from decoder_server.blocks.formats.table.text import Rows
from decoder_server.blocks.options import ReadOptions
from decoder_server.errors import UserError

_TIMES = "spike_times.npy"
_CLUSTERS = ("spike_clusters.npy", "spike_templates.npy")  # the second, before any curation
# A later file overrules an earlier one: first the sorter's verdicts, then the curator's.
_LABELS = ("cluster_KSLabel.tsv", "cluster_info.tsv", "cluster_groups.csv", "cluster_group.tsv")
_OTHERS = re.compile(r"(amplitudes|channel_|cluster_|pc_|similar_|spike_|template|whitening_).*")
_RATE = re.compile(r"""(?m)^\s*sample_rate\s*=\s*(\d[\d_]*\.?\d*(?:[eE]\+?\d+)?)\s*(?:[#;]|$)""")


def folder_files(folder: Path) -> list[Path]:
    if not (folder / _TIMES).is_file():
        raise UserError(f"{folder} is a folder, but not Kilosort's or Phy's: it has no {_TIMES}.")
    named = (folder / name for name in (_TIMES, *_CLUSTERS, *_LABELS, "params.py"))
    return [path for path in named if path.is_file()]


def loose_files(paths: Iterable[Path]) -> list[Path]:
    """Those of several files that come from such a folder, if it is there with its notes."""
    ours = [path for path in paths if path.name == "params.py" or _OTHERS.fullmatch(path.name)]
    names = {path.name for path in ours}
    return ours if _TIMES in names and names & {"params.py", *_LABELS} else []


def read_phy(name: str, paths: list[Path], options: ReadOptions, max_bytes: int) -> Contents:
    files = {path.name: path for path in paths}
    if not (clusters := next((files[file] for file in _CLUSTERS if file in files), None)):
        raise UserError(f"{name} lacks {_CLUSTERS[0]}, which says whose each spike is.")
    times, ids = (load_npy(path, max_bytes).ravel() for path in (files[_TIMES], clusters))
    if len(times) != len(ids) or ids.dtype.kind not in "uif":
        raise UserError(
            f"{name} has {len(times):,} spike times, but {len(ids):,} in {clusters.name}."
        )
    rate_hz = _sample_rate_hz(files["params.py"]) if "params.py" in files else None
    verdicts: dict[str, str] = {}
    for file in (file for file in _LABELS if file in files):
        verdicts |= _verdicts(files[file], options)
    numbers, index = np.unique(ids, return_inverse=True)
    names = [str(int(number)) for number in numbers]
    trains = split_by(times / (rate_hz or 1), index, len(names))
    units = [Unit(n, verdicts.get(n, ""), t) for n, t in zip(names, trains, strict=True)]
    contents = units_contents(name, units, options.units, "s" if rate_hz else "")
    contents.notes.append(
        f"spike times are samples at {rate_hz:,.10g} Hz, by params.py."
        if rate_hz
        else "no params.py gives the sample_rate as a plain number."
    )
    return contents


def _sample_rate_hz(path: Path) -> float | None:
    with path.open("rb") as file:
        head = file.read(2**16)
    encoding = "utf-16" if head.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    stated = _RATE.findall("\n".join(head.decode(encoding, "replace").splitlines()))
    return (float(stated[-1]) or None) if stated else None


def _verdicts(path: Path, options: ReadOptions) -> dict[str, str]:
    rows = [[tidy(cell).rstrip(".") for cell in cells] for _, cells in Rows(path, options.encoding)]
    verdicts: dict[str, str] = {}
    columns: list[int] = []
    for cells in rows:
        if found := [cells.index(name) for name in ("kslabel", "group") if name in cells]:
            columns = found
            key = next((cells.index(name) for name in ("cluster_id", "id") if name in cells), 0)
        elif columns and len(cells) > key:
            stated = [cells[column] for column in columns if column < len(cells) and cells[column]]
            if stated:
                verdicts[without_point(cells[key])] = stated[-1]
    if rows and not columns:
        raise UserError(
            f"{path.name} has no column headed group or KSLabel. Save it from Phy again."
        )
    return verdicts
