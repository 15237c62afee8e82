"""Bare arrays, plain HDF5, workbooks and Parquet."""

import h5py
import numpy as np
import pyarrow
import pyarrow.parquet
import pytest

from decoder_server.blocks import write_block
from tests.blocks import known, samples
from tests.blocks.samples import (
    COUNTS,
    TIME,
    channels,
    hand,
    read,
    refusal,
    same,
    save_hdf5,
    save_parquet,
    save_workbook,
)

XY = dict(zip("xy", hand(TIME).T, strict=True))
CLICK = np.arange(len(TIME)) % 30 > 24


TABLES = {
    "lab.xlsx": lambda path, columns: save_workbook(path, data=columns),
    "lab.parquet": save_parquet,
    "lab.h5": save_hdf5,
    "lab.csv": samples.save_table,
    "lab.mat": lambda path, columns: samples.save_v5(path, **columns),
    "lab.npz": lambda path, columns: np.savez(path, **columns),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_column_a_field(tmp_path, name):
    TABLES[name](tmp_path / name, {"time": TIME, **channels(), **XY, "click": CLICK})
    block = read(tmp_path / name)
    same(block.counts, COUNTS)
    same(block.position, hand(TIME))
    same(block.click, CLICK)
    assert (block.bin_s, block.channel_names) == (0.02, list(channels()))


def test_a_sheet_each_for_counts_movement_and_notes(tmp_path):
    sheets = {"notes": {"who": ["J"]}, "hand": {"t": TIME, **XY}, "M1": {"t": TIME, **channels()}}
    save_workbook(tmp_path / "lab.xlsx", **sheets)
    same((block := read(tmp_path / "lab.xlsx")).counts, COUNTS)
    same(block.position, hand(TIME))


def test_our_own_table_saved_as_parquet(tmp_path):
    csv = pytest.importorskip("pyarrow.csv")
    write_block(samples.full_block(), tmp_path / "block.csv")
    types = csv.ConvertOptions(column_types={"decoder": pyarrow.string()})
    table = csv.read_csv(tmp_path / "block.csv", convert_options=types)
    pyarrow.parquet.write_table(table, tmp_path / "block.parquet")
    samples.assert_same_block(read(tmp_path / "block.parquet"), samples.full_block())


def test_plain_hdf5_with_its_width_in_an_attribute(tmp_path):
    with h5py.File(path := tmp_path / "plain.h5", "w") as file:
        file.update({"neural/counts": known.COUNTS, "behavior/position": known.POSITION})
        file.attrs["bin_s"] = 0.02
    known.assert_known(read(path))


def test_plain_hdf5_with_a_dataset_a_unit(tmp_path):
    units = {f"units/{unit}/times": train for unit, train in enumerate(known.TRAINS, 5)}
    save_hdf5(path := tmp_path / "plain.h5", units | {"t": known.TIME, "pos": known.POSITION})
    known.assert_known(block := read(path))
    assert block.channel_names == [str(unit) for unit in range(5, 13)]


def test_a_pickle_is_never_loaded(tmp_path):
    np.save(tmp_path / "trains.npy", samples.cells(known.TRAINS), allow_pickle=True)
    assert "pickled Python objects" in refusal(tmp_path / "trains.npy")
