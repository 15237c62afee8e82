"""Whatever the bytes, a reader gives a usable block or a message."""

import os
import random

import numpy as np
import pytest
import scipy.io

from decoder_server.blocks import ReadOptions, read_block, write_block
from decoder_server.blocks.files import WRITE_SUFFIXES
from decoder_server.errors import UserError
from tests.blocks import samples
from tests.blocks.samples import COUNTS, TIME, hand, trains

ROUNDS = int(os.environ.get("DECODER_FUZZ_ROUNDS", 60))
WORDS = [b"\0\0\0\0", b"\xff\xff\xff\x7f", b"\xff" * 8, b"nan", b"1e308", b"-", b'"', b"\n", b","]
LAB = {
    "data": {"spikes": samples.cells(trains(COUNTS[:20])), "pos": hand(TIME[:20]), "t": TIME[:20]},
    "trials": samples.structs([{"start": 0.0, "target": [1, 2]}, {"start": 0.2, "target": [3, 4]}]),
}


def lab_nwb(path):
    nwb = samples.new_nwb(trains(), observed=[[0.0, 1.0], [1.2, 2.4]])
    samples.add_position(nwb, data=hand(TIME), timestamps=TIME)
    nwb.add_trial(0.0, 1.0)
    samples.save_nwb(path, nwb)


TABLE = {"time": TIME[:12], **samples.channels(counts=COUNTS[:12])}
SPIKES = (np.arange(1, 13) ** 2 * 300, np.arange(12) % 2 + 1, np.zeros(12, int))
SEEDS = {
    "rows.npy": lambda path: np.save(path, np.c_[trains()[0], np.arange(COUNTS[:, 0].sum()) % 3]),
    "lab.xlsx": lambda path: samples.save_workbook(path, data=TABLE),
    "lab.parquet": lambda path: samples.save_parquet(path, TABLE),
    "lab.nev": lambda path: samples.save_nev(path, *SPIKES),
    "lab.plx": lambda path: samples.save_plx(path, *SPIKES),
    **{f"own{end}": lambda p: write_block(samples.full_block(12), p) for end in WRITE_SUFFIXES},
    "v5.mat": lambda path: scipy.io.savemat(path, LAB),
    "v73.mat": lambda path: samples.save_v73(path, **LAB),
    "lab.nwb": lab_nwb,
    "bins.csv": lambda path: samples.save_table(
        path, {"t": TIME, **samples.channels(), "x": TIME, "y": TIME, "target": COUNTS[:, 0]}
    ),
    "spikes.csv": lambda path: samples.save_table(
        path, {"time": trains()[0].round(4), "unit": np.arange(COUNTS[:, 0].sum()) % 3}
    ),
}


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 8])):
        at, word = rng.randrange(len(data)), rng.choice(WORDS)
        match rng.randrange(8):
            case 0:
                del data[at + 1 : at + rng.choice([2, 50, len(data)])]
            case 1:
                data[at:at] = word
            case 2 | 3 | 4:
                data[at : at + len(word)] = word
            case _:
                data[at] ^= 1 << rng.randrange(8)
    return data


@pytest.mark.parametrize("name", SEEDS)
def test_damaged_files(tmp_path, name):
    SEEDS[name](path := tmp_path / name)
    assert len(read_block(path))
    original, rng, refused = path.read_bytes(), random.Random(name), 0
    for _ in range(ROUNDS):
        path.write_bytes(damaged(original, rng))
        try:
            block = read_block(path, ReadOptions(skip_bad=rng.random() < 0.3), max_bytes=2**24)
        except UserError as error:
            assert name in str(error)
            refused += 1
        else:
            assert np.isfinite(block.counts).all()
            assert len(block.seq) == len(block) > 0
    assert refused


def test_damage_that_hdf5_would_loop_on_for_ever(tmp_path):
    lab_nwb(path := tmp_path / "lab.nwb")
    sound = path.read_bytes()
    first_text = sound.index(b"GCOL") + 16  # the heap of texts; an entry of zeros has no length
    path.write_bytes(sound[:first_text] + bytes(16) + sound[first_text + 16 :])
    assert "lab.nwb is damaged" in samples.refusal(path)
    path.write_bytes(sound)
    assert len(read_block(path))
