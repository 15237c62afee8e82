"""One known block in many layouts, orders, units and meaningless names.

Each is read rightly or refused, and never misread.
"""

import os
import random
from collections import Counter
from dataclasses import dataclass, field

import h5py
import numpy as np
import pyarrow
import pyarrow.parquet
import scipy.io

from decoder_server.blocks.questions import Unanswered
from decoder_server.errors import UserError
from tests.blocks import known
from tests.blocks.samples import cells, read

ROUNDS = int(os.environ.get("DECODER_LAYOUT_ROUNDS", 50))
FIRST_SEED = int(os.environ.get("DECODER_LAYOUT_SEED", 0))
CLOCKS = {"s": 1, "ms": 1000, "30000Hz": 30000}
NAMES = {"neural": "spikes", "clock": "time", "position": "pos", "velocity": "vel"}


@dataclass
class Layout:
    arrays: dict = field(default_factory=dict)  # by what they hold
    truths: dict = field(default_factory=dict)  # the options that a user could truly give
    scale: float = 1.0  # of the unit of space


def draw_layout(rng):
    unit = rng.choice(["s", "s", *CLOCKS])
    layout = Layout(scale=rng.choice([1, 10, 0.01]), truths={"time_unit": unit, "bin_ms": 20})
    clock, trains = known.TIME * CLOCKS[unit], [train * CLOCKS[unit] for train in known.TRAINS]
    spike_rows = np.c_[known.SPIKE_TIMES * CLOCKS[unit], known.SPIKE_UNITS]
    by_unit = spike_rows[np.argsort(known.SPIKE_UNITS, kind="stable")]
    forms = {
        "counts": known.COUNTS.astype(rng.choice(["u1", "i4", "f8"])),
        "rates": known.COUNTS * 50.0,
        "clock and counts": np.c_[clock, known.COUNTS],
        "counts and clock": np.c_[known.COUNTS, clock],
        "cells": trains,
        "padded": known.padded(rng.choice([0, np.nan]), trains),
        "rows": rng.choice([spike_rows, by_unit])[:, :: rng.choice([1, -1])],
    }
    form = rng.choice(["counts", *forms])
    layout.arrays["neural"] = forms[form]
    position, velocity = known.POSITION * layout.scale, known.VELOCITY * layout.scale
    flat = np.zeros((known.BINS, rng.choice([0, 0, 1])))
    layout.arrays |= rng.choice(
        [
            {"position": np.c_[position, flat]},
            {"velocity": np.c_[velocity, flat]},
            {"position": np.c_[position, flat], "velocity": np.c_[velocity, flat]},
            {"position": position, "velocity": velocity, "acceleration": known.ACCELERATION},
            {"kinematics": np.c_[position, velocity]},
            {"kinematics": np.c_[velocity, position]},
            {"kinematics": np.c_[clock, position, velocity]},
            {"position": np.c_[clock, position]},
        ]
    )
    clocked = any(np.array_equal(np.asarray(a)[:, 0], clock) for a in _moves(layout))
    if rng.random() < 0.5 or (form in ("cells", "padded", "rows") and not clocked):
        layout.arrays["clock"] = clock[:, None]
    others = {"muscles": np.abs(known.smooth_noise(6)), "electrodes": np.arange(1.0, 9)[:, None]}
    layout.arrays |= {name: array for name, array in others.items() if rng.random() < 0.3}
    return layout


def _moves(layout):
    return [array for name, array in layout.arrays.items() if name != "neural"]


def save(layout, folder, rng):
    """The files, with the arrays in any order, either way round, and mostly with no true name."""
    arrays = {}
    for what in rng.sample(list(layout.arrays), len(layout.arrays)):
        name = "q" + "".join(rng.choices("bdghjkqw", k=5))
        array = layout.arrays[what]
        turned = rng.random() < 0.3 and not isinstance(array, list)
        arrays[NAMES.get(what, name) if rng.random() < 0.3 else name] = array.T if turned else array
    if isinstance(layout.arrays["neural"], list):
        return _save_mat(arrays, folder, rng)
    writers = [_save_mat, _save_npz, _save_hdf5]
    if not {"muscles", "electrodes", "acceleration"} & set(layout.arrays):  # nobody would give them
        writers += [_save_apart] * 3
    return rng.choice(writers)(arrays, folder, rng)


def _save_mat(arrays, folder, rng):
    arrays = {name: cells(a) if isinstance(a, list) else a for name, a in arrays.items()}
    scipy.io.savemat(folder / "lab.mat", rng.choice([arrays, {"D": arrays}]))
    return [folder / "lab.mat"]


def _save_npz(arrays, folder, rng):
    np.savez(folder / "lab.npz", **{name: array.squeeze() for name, array in arrays.items()})
    return [folder / "lab.npz"]


def _save_hdf5(arrays, folder, rng):
    with h5py.File(folder / "lab.h5", "w") as file:
        for name, array in arrays.items():
            file[rng.choice(["", "a/", "b/"]) + name] = array
    return [folder / "lab.h5"]


def _save_apart(arrays, folder, rng):
    paths = []
    for name, array in arrays.items():
        paths.append(path := folder / (name + rng.choice([".npy", ".npy", ".csv", ".parquet"])))
        if path.suffix == ".npy":
            np.save(path, array)
        elif path.suffix == ".csv":
            np.savetxt(path, array, "%.12g", ",")
        else:
            columns = array if len(array) < array.shape[1] else array.T
            table = pyarrow.table({str(i): column for i, column in enumerate(columns)})
            pyarrow.parquet.write_table(table, path)
    return paths


def is_right(block, layout):
    """A field may be left out, as long as the movement is the true one."""
    if block.counts.shape != known.COUNTS.shape or (block.counts != known.COUNTS).any():
        return False
    fields = ((block.position, known.POSITION), (block.movement, known.VELOCITY))
    true = (
        actual is None
        or (actual.shape == truth.shape and np.allclose(actual / layout.scale, truth, atol=1e-4))
        for actual, truth in fields
    )
    return bool(np.isclose(block.bin_s, known.BIN_S)) and block.movement is not None and all(true)


def outcome(paths, layout):
    """What comes of reading with no options, and then with true answers to what is asked."""
    try:
        return "read" if is_right(read(paths), layout) else "misread"
    except Unanswered as refusal:
        asked = {question.option for question in refusal.questions}
    except UserError:
        return "refused"
    if not asked <= set(layout.truths):
        return "asked"
    try:
        block = read(paths, **{option: layout.truths[option] for option in asked})
    except UserError:
        return "asked twice"
    return "answered" if is_right(block, layout) else "misread"


def test_no_layout_is_misread(tmp_path):
    outcomes = {}
    for seed in range(FIRST_SEED, FIRST_SEED + ROUNDS):
        rng, folder = random.Random(seed), tmp_path / str(seed)
        folder.mkdir()
        layout = draw_layout(rng)
        outcomes[seed] = outcome(save(layout, folder, rng), layout)
    print(Counter(outcomes.values()))
    assert [seed for seed, result in outcomes.items() if result == "misread"] == []
    # Refusing everything would be no reader.
    assert sum(result in ("read", "answered") for result in outcomes.values()) > 0.85 * ROUNDS
