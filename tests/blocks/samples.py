"""Small files for the readers, laid out as labs lay them out."""

import struct
from datetime import UTC, datetime
from itertools import count

import h5py
import numpy as np
import openpyxl
import pyarrow.parquet
import pynwb
import pytest
import scipy.io
import scipy.sparse

from decoder_server.blocks import Block, ReadOptions, read_block
from decoder_server.blocks.block import BIN_FIELDS
from decoder_server.errors import UserError

_SERIAL = count()
BINS = 120
COUNTS = np.random.default_rng(0).poisson(1.5, (BINS, 5))
TIME = np.arange(1, BINS + 1) / 50
SUBJECT = {"subject_id": "J", "species": "Macaca mulatta", "sex": "M", "age": "P9Y"}


def hand(time):
    """A straight line, which linear resampling keeps exactly."""
    return np.column_stack([10 * time + 0.5, -4 * time + 0.25])


def trains(counts=COUNTS, start_s=0.0):
    """Spike times that give `counts` in 20 ms bins."""
    rng = np.random.default_rng(1)
    bins = (np.repeat(np.arange(len(counts)), column) for column in counts.T)
    return [np.sort(start_s + (b + rng.uniform(0.1, 0.9, len(b))) / 50) for b in bins]


def read(source, **options):
    return read_block(source, ReadOptions(**options))


def refusal(source, **options):
    with pytest.raises(UserError) as caught:
        read(source, **options)
    return str(caught.value)


def said(block):
    return "\n".join(block.notes)


def same(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-9)


def assert_same_block(actual, expected, but=()):
    for name in (*BIN_FIELDS, "bin_s", "channels"):
        if name not in but:
            np.testing.assert_array_equal(getattr(actual, name), getattr(expected, name), name)


def full_block(bins=BINS):
    """A block with every field, and a gap between its trials."""
    trial = np.arange(bins) * 4 // bins
    time = TIME[:bins] + trial
    return Block(
        COUNTS[:bins].astype(np.uint8),
        0.02,
        time=time,
        position=hand(time),
        velocity=np.tile([10.0, -4.0], (bins, 1)),
        target=hand(trial),
        trial=trial,
        phase=np.where(np.arange(bins) % (bins // 4) < 2, "hold", "reach"),
        region=np.full(bins, "left"),
        label=np.full(bins, "grasp"),
        radius=np.full(bins, 0.5),
        success=trial % 2,
        channels=[f"M1-{i}" for i in range(5)],
        decoded_velocity=hand(-time),
        decoded_position=hand(time**2),
        assist=np.zeros(bins),
        decoder=np.full(bins, "0123e4"),
        meta={"interrupted": False},
        click=np.arange(bins) % 6 > 3,
        decoded_click=np.arange(bins) % 6 == 5,
        moving=np.linspace(0, 1, bins),
    )


def save_table(path, columns, header=True, separator=","):
    """`columns` maps each name to its cells."""
    rows = [list(columns)] * header + list(zip(*columns.values(), strict=True))
    path.write_text("".join(separator.join(map(str, r)) + "\n" for r in rows), encoding="utf-8")
    return path


def channels(pattern="ch{}", counts=COUNTS):
    return {pattern.format(i): column for i, column in enumerate(counts.T, 1)}


def cells(items, shape=(1, -1)):
    array = np.empty(len(items), object)
    for i, item in enumerate(items):
        array[i] = item
    return array.reshape(shape)


def structs(items):
    array = np.empty((1, len(items)), [(name, object) for name in items[0]])
    for i, item in enumerate(items):
        array[0, i] = tuple(item.values())
    return array


def save_v5(path, **variables):
    scipy.io.savemat(path, variables, do_compression=True)
    return path


def save_v73(path, **variables):
    """The HDF5 layout of MATLAB's `save -v7.3`."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            _put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def _put(group, name, value):
    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for field, item in value.items():
            _put(node, field, item)
    elif scipy.sparse.issparse(value):
        node, kind, matrix = group.create_group(name), "double", value.tocsc()
        node.attrs["MATLAB_sparse"] = matrix.shape[0]
        node.update(data=matrix.data, ir=matrix.indices, jc=matrix.indptr)
    elif isinstance(value, str):
        letters = np.frombuffer(value.encode("utf-16-le"), "<u2")
        node, kind = group.create_dataset(name, data=letters[:, None]), "char"
    elif (array := np.atleast_2d(value)).dtype.names:
        node, kind = group.create_group(name), "struct"
        for field in array.dtype.names:
            _references(node, field, array[field])
    elif array.dtype == object:
        node, kind = _references(group, name, array), "cell"
    else:
        node, kind = group.create_dataset(name, data=array.T if array.size else [0, 0]), "double"
        if not array.size:
            node.attrs["MATLAB_empty"] = 1
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def _references(group, name, array):
    store = group.file.require_group("#refs#")
    references = [_put(store, str(next(_SERIAL)), item).ref for item in array.T.ravel()]
    return group.create_dataset(
        name, data=np.array(references, h5py.ref_dtype).reshape(array.T.shape)
    )


def new_nwb(spikes=(), observed=None):
    nwb = pynwb.NWBFile("A test.", "test", datetime(2020, 1, 1, tzinfo=UTC))
    for train in spikes:
        nwb.add_unit(spike_times=train, **({"obs_intervals": observed} if observed else {}))
    nwb.create_processing_module("behavior", "Movement.")
    return nwb


def add_position(nwb, name="hand", **series):
    series = pynwb.behavior.SpatialSeries(name=name, reference_frame="center", **series)
    nwb.processing["behavior"].add(pynwb.behavior.Position(series, name=f"Position{name[:1]}"))


def save_nwb(path, nwb):
    with pynwb.NWBHDF5IO(path, "w") as io:
        io.write(nwb)
    return path


def save_nev(path, samples, electrodes, units):
    """Blackrock's file specification 2.3, with waveforms of 48 samples."""
    packet_bytes, listed = 104, np.unique(electrodes)
    head = struct.pack(
        "<8s2BH4I8H32s256sI",
        *(b"NEURALEV", 2, 3, 1, 336 + 32 * len(listed), packet_bytes, 30_000, 30_000),
        *(2020, 1, 3, 1, 12, 0, 0, 0, b"test", b"", len(listed)),
    )
    for electrode in listed:
        fields = (electrode, 1, electrode, 250, 0, 0, -50, 2, 2, 48)
        head += struct.pack("<8sHBBHHhhBBH8x", b"NEUEVWAV", *fields)
    spikes = zip(samples, electrodes, units, strict=True)
    path.write_bytes(head + b"".join(struct.pack("<IHB97x", *spike) for spike in spikes))
    return path


def save_plx(path, samples, electrodes, units):
    """Plexon's version 106, with no waveforms."""
    listed = np.unique(electrodes)
    head = struct.pack(
        "<4si128s14id4B3H",
        *(b"PLEX", 106, b"", 30_000, len(listed), 0, 0, 32, 8, 2020, 1, 1, 12, 0, 0, 0, 30_000),
        *(samples.max(), 1, 1, 12, 12, 3000, 5000, 1000),
    ).ljust(7504, b"\0")
    for electrode in listed:
        channel = struct.pack("<32s32s5i", b"sig", b"sig", electrode, 0, electrode, 0, 1)
        head += channel.ljust(1020, b"\0")
    spikes = zip(samples, electrodes, units, strict=True)
    path.write_bytes(head + b"".join(struct.pack("<HHIHH4x", 1, 0, *spike) for spike in spikes))
    return path


def save_workbook(path, **sheets):
    book = openpyxl.Workbook(write_only=True)
    for title, columns in sheets.items():
        sheet = book.create_sheet(title)
        sheet.append(list(columns))
        for row in zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True):
            sheet.append(row)
    book.save(path)


def save_parquet(path, columns):
    pyarrow.parquet.write_table(pyarrow.table(columns), path)


def save_hdf5(path, columns):
    with h5py.File(path, "w") as file:
        file.update(columns)
