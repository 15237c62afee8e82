"""Small files in the vendors' layouts. Each writer takes T × N int16, and gives a path."""

import json
import struct
from datetime import UTC, datetime

import numpy as np

from tests.rigs.voltage.signals import RATE_HZ

GAIN_UV = {"open_ephys": 0.195, "spikeglx": 2.34375, "blackrock": 0.25, "intan": 0.195, "nwb": 0.5}


def open_ephys(folder, raw):
    recording = folder / "Record Node 101" / "experiment1" / "recording1"
    (stream := recording / "continuous" / "Board-100.Rhythm Data").mkdir(parents=True)
    raw.tofile(stream / "continuous.dat")
    np.save(stream / "sample_numbers.npy", np.arange(len(raw)))
    np.save(stream / "timestamps.npy", np.arange(len(raw)) / RATE_HZ)
    channels = [
        {"channel_name": f"CH{c + 1}", "bit_volts": 0.195, "units": "uV"}
        for c in range(raw.shape[1])
    ]
    described = {"folder_name": f"{stream.name}/", "sample_rate": RATE_HZ, "channels": channels}
    described |= {"stream_name": "Rhythm Data", "num_channels": len(channels)}
    structure = {"GUI version": "0.6.7", "continuous": [described], "events": [], "spikes": []}
    (recording / "structure.oebin").write_text(json.dumps(structure))
    return folder


def spikeglx(folder, raw):
    """A Neuropixels 1.0 probe, whose last channel is the sync word."""
    path, n = folder / "run_g0_t0.imec0.ap.bin", raw.shape[1]
    np.column_stack([raw, np.arange(len(raw)) // 15_000 % 2 * 64]).astype("<i2").tofile(path)
    meta = {
        "fileName": f"D:/data/{path.name}",
        "fileSizeBytes": path.stat().st_size,
        "fileCreateTime": "2024-01-01T10:00:00",
        "firstSample": 0,
        "typeThis": "imec",
        "nSavedChans": n + 1,
        "snsApLfSy": f"{n},0,1",
        "snsSaveChanSubset": "all",
        "imSampRate": RATE_HZ,
        "imAiRangeMax": 0.6,
        "imDatPrb_type": 0,
        "imDatPrb_pn": "PRB_1_4_0480_1",
        "~imroTbl": f"(0,{n})" + "".join(f"({c} 0 0 500 250 1)" for c in range(n)),
        "~snsChanMap": f"({n},0,1)"
        + "".join(f"(AP{c};{c}:{c})" for c in range(n))
        + f"(SY0;{n}:{n})",
    }
    path.with_suffix(".meta").write_text("".join(f"{k}={v}\n" for k, v in meta.items()))
    return path


def blackrock(folder, raw, runs=None):
    """File specification 2.3. `runs` are the first and stop samples of each stretch."""
    n, date = raw.shape[1], (2024, 1, 1, 1, 10, 0, 0, 0)
    header = b"NEURALCD", 2, 3, 314 + 66 * n, b"30 kS/s", b"", 1, RATE_HZ, *date, n
    data = struct.pack("<8sBBI16s256sII8HI", *header)
    for c in range(n):
        ranges = -32764, 32764, -8191, 8191
        channel = b"CC", c + 1, f"elec{c + 1}".encode(), 1, c + 1, *ranges, b"uV", *[0] * 6
        data += struct.pack("<2sH16sBB4h16sIIHIIH", *channel)
    for first, stop in runs or [(0, len(raw))]:
        data += struct.pack("<BII", 1, first, stop - first) + raw[first:stop].tobytes()
    (path := folder / "array.ns6").write_bytes(data)
    return path


def intan(folder, raw):
    """RHD 1.3, in blocks of 60 samples with zero at 32,768."""

    def text(words):
        return struct.pack("<I", 2 * len(words)) + words.encode("utf-16-le")

    n = raw.shape[1]
    data = struct.pack("<Ihhfh6fh2f", 0xC6912702, 1, 3, RATE_HZ, 0, *[1] * 6, 0, 1000, 1000)
    data += text("") * 3 + struct.pack("<3h", 0, 0, 1)
    data += text("Port A") + text("A") + struct.pack("<3h", 1, n, n)
    for c in range(n):
        data += text(f"A-{c:03}") * 2 + struct.pack("<10h2f", c, c, 0, 1, c, *[0] * 7)
    for first in range(0, len(raw), 60):
        data += np.arange(first, first + 60, dtype="<i4").tobytes()
        data += (raw[first : first + 60].T.astype(int) + 32_768).astype("<u2").tobytes()
    (path := folder / "array.rhd").write_bytes(data)
    return path


def nwb(folder, raw, timestamps=None):
    import pynwb

    file = pynwb.NWBFile("voltage", "id", datetime(2024, 1, 1, tzinfo=UTC))
    group = file.create_electrode_group("array", "", "M1", file.create_device("amplifier"))
    for _ in range(raw.shape[1]):
        file.add_electrode(group=group, location="M1")
    rows = file.create_electrode_table_region(list(range(raw.shape[1])), "all")
    clock = {"rate": float(RATE_HZ)} if timestamps is None else {"timestamps": timestamps}
    series = pynwb.ecephys.ElectricalSeries
    file.add_acquisition(series(name="raw", data=raw, electrodes=rows, conversion=5e-7, **clock))
    file.add_acquisition(series(name="lfp", data=raw[::30], electrodes=rows, rate=1000.0))
    with pynwb.NWBHDF5IO(folder / "array.nwb", "w") as io:
        io.write(file)
    return folder / "array.nwb"
