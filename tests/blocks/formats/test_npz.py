""".npz files that people made themselves."""

import numpy as np
import pytest

from tests.blocks.samples import COUNTS, TIME, hand, read, refusal, said, same


@pytest.fixture
def save(tmp_path):
    def save(**arrays):
        np.savez(tmp_path / "lab.npz", **arrays)
        return tmp_path / "lab.npz"

    return save


def test_the_block_layout_with_other_arrays_beside_it(save):
    extra = {"go_time": TIME, "spikes": COUNTS + 1, "eye": hand(TIME)}
    phase = np.full(len(TIME), b"reach")
    block = read(save(counts=COUNTS.astype(">i4"), bin_s=np.float32(0.02), phase=phase, **extra))
    same(block.counts, COUNTS)
    assert (block.bin_s, block.phase[0], block.counts.dtype.isnative) == (0.02, "reach", True)
    assert said(block) == "lab.npz: ignored go_time, spikes, eye."


def test_a_labs_own_names(save):
    block = read(save(binned_spikes=COUNTS.T, hand_vel=hand(TIME), t=TIME))
    same(block.counts, COUNTS)
    same(block.velocity, hand(TIME))


def test_times_in_milliseconds(save):
    path = save(counts=COUNTS, bin_s=0.02, time=TIME * 1000)
    assert "--time-unit ms" in refusal(path)
    same(read(path, time_unit="ms").time, TIME)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"label": np.array([{}], object)}, "label holds pickled Python objects"),
        ({"position": hand(TIME[:7])}, "position has shape (7, 2), but counts has 120 bins"),
        ({"bin_s": 20}, "bin_s must be one bin width in seconds"),
        ({"counts": COUNTS[:0]}, "no counts"),
        ({"counts": COUNTS * np.nan}, "has no numbers"),
        ({"meta": "[1"}, "meta is not a JSON object"),
    ],
)
def test_a_wrong_array_is_named(save, arrays, message):
    assert message in refusal(save(**{"counts": COUNTS, "bin_s": 0.02} | arrays))
