"""A block as an NWB file: a series for each field, and a table of its trials."""

import json
import re
import uuid
import warnings
from datetime import UTC, datetime
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from decoder_server.blocks.block import BIN_FIELDS, Array, Block
from decoder_server.blocks.contents import FORMAT_VERSION, VERSION_NAME
from decoder_server.errors import UserError, require

_DESCRIPTIONS = {
    "position": "Measured position of the hand or cursor, in the task's unit",
    "velocity": "Measured velocity of the hand or cursor, in the task's unit a second",
    "target": "Position of the target",
    "decoded_velocity": "Velocity that the decoder gave, in the task's unit a second",
    "decoded_position": "Trajectory integrated from the decoded velocity",
    "trial": "Trial number, -1 between trials",
    "radius": "Radius of the target",
    "success": "1 or 0 once the task has judged the trial",
    "source_seq": "The seq that the live source gave each bin",
    "source_t": "The live source's own clock at the end of each bin",
    "assist": "Share of the output that was not the subject's own",
    "phase": "Phase of the trial: rest, hold, delay or reach",
    "region": "Part of the workspace",
    "label": "Name of the discrete movement",
    "decoder": "Id of the decoder behind the output",
    "click": "1 while the subject is asked to click",
    "decoded_click": "1 on the bin where a decoded click begins",
    "moving": "The gate's probability that the subject means to move",
}
_SUBJECT_KEYS = (
    *("subject_id", "species", "sex", "age"),
    *("description", "weight", "strain", "genotype", "session_start_time"),
)
_DURATION = r"P(?=.)(\d+(\.\d+)?[YMWD])*(T(\d+(\.\d+)?[HMS])+)?"


def write_nwb(block: Block, path: Path, subject: dict[str, str] | None) -> None:
    pynwb = require("pynwb", "nwb", "Writing NWB")
    details = check_subject(subject)
    texts = (
        v for name in BIN_FIELDS if (v := getattr(block, name)) is not None and v.dtype.kind == "U"
    )
    if any("\0" in text for values in texts for text in set(values.tolist())):
        raise UserError(
            "NWB cannot hold the NUL character in the block's text. Write .npz instead."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        started = details.pop("session_start_time", None)
        nwb = pynwb.NWBFile(
            session_description="A block of binned spike counts from decoder-server.",
            identifier=str(uuid.uuid4()),
            session_start_time=datetime.fromisoformat(started).astimezone()
            if started
            else datetime.now(UTC),
            notes=None if started else "session_start_time is when this file was written.",
            subject=pynwb.file.Subject(**details) if details else None,
        )
        time = block.clock_s
        _add_series(pynwb, nwb, block, time)
        _add_trials(pynwb, nwb, block, time)
        channels = None if block.channels is None else block.channel_names
        stated = {"version": FORMAT_VERSION, "bin_s": block.bin_s, "channels": channels}
        description = "JSON: the block's format version, bin width, channel names and meta."
        text = json.dumps(stated | {"meta": block.meta})
        nwb.add_scratch(text, name=VERSION_NAME, description=description)
        # Made in memory, compressed, as HDF5 loses errors or crashes when a disk fills under it.
        h5py, image = require("h5py", "nwb", "Writing NWB"), BytesIO()
        with pynwb.NWBHDF5IO(file=h5py.File(image, "w"), mode="w") as io:
            io.write(nwb)
    path.write_bytes(image.getbuffer())


def check_subject(subject: dict[str, str] | None) -> dict[str, str]:
    details = {"subject_id" if key == "id" else key: v for key, v in (subject or {}).items()}
    if unknown := [key for key in details if key not in _SUBJECT_KEYS]:
        raise UserError(f"A subject has no {unknown[0]!r}. Use: {', '.join(_SUBJECT_KEYS)}.")
    if details.get("sex", "U") not in ("M", "F", "O", "U"):
        raise UserError(f"The subject's sex must be M, F, O or U; got {details['sex']!r}.")
    if not re.fullmatch(f"{_DURATION}(/({_DURATION})?)?", details.get("age", "P1Y")):
        raise UserError(f"The subject's age must be like P9Y or P90D; got {details['age']!r}.")
    try:
        datetime.fromisoformat(details.get("session_start_time", "2000-01-01"))
    except ValueError:
        raise UserError("session_start_time must be like 2024-03-25T14:30+01:00.") from None
    return details


def _add_series(pynwb: Any, nwb: Any, block: Block, time: Array) -> None:
    even = np.allclose(time, time[0] + np.arange(len(time)) * block.bin_s, rtol=0, atol=1e-9)
    clock = {"starting_time": float(time[0]), "rate": 1 / block.bin_s}
    counts = pynwb.TimeSeries(
        name="counts",
        description="Spike counts, a column a channel, stamped at the end of each bin.",
        data=pynwb.H5DataIO(block.counts, compression="gzip", compression_opts=1),
        unit="spikes",
        **(clock if even else {"timestamps": time}),
    )
    nwb.create_processing_module("ecephys", "Binned spike counts.").add(counts)
    behavior = None
    for name, description in _DESCRIPTIONS.items():
        if (values := getattr(block, name)) is None:
            continue
        spatial = name.endswith("position") and values.shape[1] <= 3
        series = (pynwb.behavior.SpatialSeries if spatial else pynwb.TimeSeries)(
            name=name,
            description=f"{description}, at the end of each bin.",
            data=values.tolist()
            if values.dtype.kind == "U"
            else pynwb.H5DataIO(values, compression="gzip"),
            unit="n.a.",
            **(clock if even else {"timestamps": counts}),
            **({"reference_frame": "The task's own."} if spatial else {}),
        )
        behavior = behavior or nwb.create_processing_module("behavior", "Task and decoder.")
        behavior.add(series)


def _add_trials(pynwb: Any, nwb: Any, block: Block, time: Array) -> None:
    """For other programs: our own reader takes the series, which say more."""
    if not (trials := block.trials()) or block.trial is None:
        return
    first, last = np.array([(trial.start, trial.stop - 1) for trial in trials]).T
    columns = {
        "start_time": ("Start of the trial's first bin, in seconds.", time[first] - block.bin_s),
        "stop_time": ("End of the trial's last bin, in seconds.", time[last]),
        "trial": ("The task's number for the trial.", block.trial[first]),
    }
    if block.target is not None:
        columns["target"] = ("The target in the trial's last bin.", block.target[last])
    nwb.trials = pynwb.epoch.TimeIntervals(
        name="trials",
        description="The block's trials.",
        columns=[
            pynwb.core.VectorData(name=name, description=description, data=data)
            for name, (description, data) in columns.items()
        ],
    )
