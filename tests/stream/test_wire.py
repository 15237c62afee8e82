import random

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from decoder_client import wire


@given(st.sampled_from(list(wire.DTYPES)), st.lists(st.integers(0, 127), min_size=1, max_size=50))
def test_counts_round_trip_in_every_dtype(code, values):
    payload = wire.pack({"seq": 3, "counts": np.array(values, code).tobytes(), "dtype": code})
    bin = wire.unpack_counts(payload)
    assert (bin.seq, bin.counts.tolist(), bin.bin_s) == (3, values, 0.02)


@pytest.mark.parametrize(
    "values", [[1, 300], [-1, 2], [0.5, 2], np.array([1, 2], ">u2"), np.array([True, False])]
)
def test_packing_loses_nothing(values):
    assert wire.unpack_counts(wire.pack_counts(0, values)).counts.tolist() == list(values)


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        ({"counts": [1]}, "seq"),
        ({"seq": True, "counts": [1]}, "seq"),
        ({"seq": 0}, "array of numbers"),
        ({"seq": 0, "counts": [[1]]}, "array of numbers"),
        ({"seq": 0, "counts": [1, float("nan")]}, "not finite"),
        ({"seq": 0, "counts": np.array([np.inf], "f4").tobytes(), "dtype": "f4"}, "not finite"),
        ({"seq": 0, "counts": b"abc", "dtype": "u2"}, "whole number"),
        ({"seq": 0, "counts": b"abcdefgh", "dtype": "O"}, "dtype"),
        ({"seq": 0, "counts": b"ab", "dtype": ">u2"}, "dtype"),
        ({"seq": 0, "counts": bytes(65_537)}, "channels"),
        ({"seq": 0, "counts": [1], "bin_s": 20}, "bin_s"),
        ({"seq": 0, "counts": [1], "t": float("inf")}, "t must"),
        ([1, 2], "not a msgpack map"),
    ],
)
def test_bad_counts_get_their_reason(message, reason):
    with pytest.raises(wire.WireError, match=reason):
        wire.unpack_counts(msgpack.packb(message))


def test_unknown_keys_are_ignored():
    assert wire.unpack_task(msgpack.packb({"trial": 1, "mood": "good", 5: 6})) == {"trial": 1}


def test_an_odd_description_costs_no_message():
    bin = wire.unpack_counts(wire.pack({"seq": 0, "counts": [1], "channels": 1, "source": 2}))
    assert (bin.channels, bin.source) == (None, None)
    task = wire.unpack_task(wire.pack({"trial": 1, "success": 1, "label": 3, "radius": "big"}))
    assert task == {"trial": 1, "success": True, "label": "3", "radius": None}


def test_fuzzed_payloads_are_refused_or_sound():
    rng = random.Random(0)
    seeds = [
        wire.pack_counts(7, np.float32([1, 2, 3]), t=1.5, source="a", channels=["x", "y", "z"]),
        wire.pack({"seq": 7, "counts": [1, 2.5, 3]}),
        wire.pack({"trial": 1, "phase": "reach", "target": [1.5, 2], "radius": 3, "success": True}),
    ]
    accepted = 0
    for _ in range(20_000):
        data = bytearray(rng.choice(seeds))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data))
            data[at : at + rng.choice([0, 1, 1, 1, 2])] = rng.randbytes(rng.choice([0, 1, 1, 1]))
        for unpack in (wire.unpack_counts, wire.unpack_task):
            try:
                result = unpack(bytes(data))
            except wire.WireError:
                continue
            accepted += 1
            vectors = [result.counts] if isinstance(result, wire.Bin) else result.values()
            assert all(np.isfinite(v).all() for v in vectors if isinstance(v, list | np.ndarray))
    assert accepted > 1000
