import json
import random

import msgpack
import numpy as np
import pytest

from decoder_server.blocks.journal import HEADER, find_damage, frame_chunk, read_journal
from decoder_server.blocks.records import seal
from decoder_server.errors import UserError


def chunk(*records):
    return frame_chunk(b"".join(map(msgpack.packb, records)))


def bin(seq):
    return ["bin", seq, 0.02, "u1", bytes([seq, 1]), {"trial": 0, "target": [1.0]}, None, None]


CHUNKS = [chunk(bin(seq)) for seq in range(6)]
WHOLE = HEADER + b"".join(CHUNKS) + chunk(["end", {}])
SEALED = HEADER + seal(6) + WHOLE[len(HEADER) :]


def test_it_opens_wherever_it_is_cut(tmp_path):
    path = tmp_path / "block.journal"
    for size in range(len(HEADER) + len(CHUNKS[0]), len(WHOLE) + 1):
        # After a power cut, a file may end in zeros.
        path.write_bytes(WHOLE[:size] + bytes(64 * (size % 2)))
        block = read_journal(path)
        assert block.counts[:, 0].tolist() == list(range(len(block)))
        assert len(block) == min((size - len(HEADER)) // len(CHUNKS[0]), 6)
        assert block.meta["interrupted"] == (size < len(WHOLE)) and not block.damage


def test_any_flipped_bit_is_damage_and_loses_only_its_chunk(tmp_path):
    path, first = tmp_path / "b.journal", len(HEADER + seal(6))
    for at in [*range(len(HEADER) - 4), *range(len(HEADER), len(SEALED))]:
        data = bytearray(SEALED)
        data[at] ^= 1 << at % 8
        path.write_bytes(data)
        block = read_journal(path)
        kept = [seq for seq in range(6) if seq != (at - first) // len(CHUNKS[0])]
        assert block.counts[:, 0].tolist() == kept
        assert block.seq.tolist() == [seq - kept[0] for seq in kept]
        assert block.notes == (block.damage,) == (find_damage(path),)
        assert ("1 of its 6 bins are lost" in block.damage) == (len(kept) == 5)


def test_it_reads_on_past_a_long_hole(tmp_path):
    path = tmp_path / "b.journal"
    for size in (2**16 - 3, 2**16, 2**16 + 1, 200_000):
        path.write_bytes(HEADER + CHUNKS[0] + random.Random(0).randbytes(size) + CHUNKS[5])
        block = read_journal(path)
        assert block.seq.tolist() == [0, 5] and "damaged" in block.damage
        assert block.meta["events"] == [{"bin": 1, "kind": "damage", "bytes": size}]


def test_a_finished_journal_that_is_cut_short_is_damaged(tmp_path):
    (path := tmp_path / "b.journal").write_bytes(SEALED)
    assert find_damage(path) is None
    for size in range(len(HEADER + seal(6)), len(SEALED)):
        path.write_bytes(SEALED[:size])
        assert "damaged" in find_damage(path)
    path.write_bytes(HEADER + seal(None) + CHUNKS[0])
    assert find_damage(path) is None


def test_one_with_no_seal_is_held_to_its_card(tmp_path):
    card = {"id": "b", "bins": 6, "collecting": False, "interrupted": False}
    (tmp_path / "b.json").write_text(json.dumps(card))
    (path := tmp_path / "b.journal").write_bytes(WHOLE)
    assert find_damage(path) is None
    path.write_bytes(HEADER + b"".join(CHUNKS[:2]))
    assert "4 of its 6 bins are lost" in read_journal(path).damage
    path.write_bytes(HEADER)
    with pytest.raises(UserError, match="damaged: 6 of its 6"):
        read_journal(path)


@pytest.mark.parametrize(
    ("first", "second", "reason"),
    [
        ({}, {4: b"\7"}, "bin 1 has 1 channels, but those before it have 2"),
        ({5: {"target": [1.0, 2.0]}}, {}, "bin 1 has 1 dimensions in target"),
        ({4: bytes(20_000)}, {}, "past the limit of 1 MB"),
        ({}, {5: {"label": "x" * 5000}}, "past the limit of 1 MB"),
    ],
)
def test_no_bin_is_spread_or_blown_up(tmp_path, first, second, reason):
    bins = [bin(seq) for seq in range(100)]
    for record, changes in zip(bins, (first, second), strict=False):
        for place, value in changes.items():
            record[place] = value
    (path := tmp_path / "b.journal").write_bytes(HEADER + chunk(*bins))
    with pytest.raises(UserError, match=reason):
        read_journal(path, max_bytes=2**20)


def test_clicks_the_gate_and_late_bins_are_kept(tmp_path):
    output = {"velocity": [0.0], "position": [0.0], "assist": 0.0, "decoder": "d", "moving": 0.25}
    bins = [bin(0), bin(1)]
    bins[0][5:7] = {"click": True}, msgpack.packb(output | {"click": True})
    bins[1][5:7] = {"click": False}, msgpack.packb(output | {"click": False, "reason": "late"})
    (path := tmp_path / "b.journal").write_bytes(HEADER + chunk(*bins, ["end", {}]))
    block = read_journal(path)
    np.testing.assert_array_equal([block.click, block.decoded_click], [[1, 0], [1, 0]])
    assert block.moving.tolist() == [0.25, 0.25] and "1 bins came late" in block.notes[0]
    path.write_bytes(WHOLE)
    assert read_journal(path).click is read_journal(path).moving is None


def test_gaps_and_restarts_show_in_the_time(tmp_path):
    (path := tmp_path / "b.journal").write_bytes(HEADER + chunk(bin(5), bin(8), bin(0), bin(1)))
    assert read_journal(path).seq.tolist() == [0, 3, 10, 11]


def test_a_jittery_bin_width_makes_no_gap(tmp_path):
    bins = [["bin", seq, 0.02 + seq % 2 * 1e-5, *bin(0)[3:]] for seq in range(3000)]
    (path := tmp_path / "b.journal").write_bytes(HEADER + chunk(*bins))
    assert read_journal(path).seq.tolist() == list(range(3000))


def test_a_newer_version_is_named(tmp_path):
    (path := tmp_path / "b.journal").write_bytes(HEADER[:-4] + b"\2\0\0\0" + CHUNKS[0])
    with pytest.raises(UserError, match="newer"):
        read_journal(path)


def test_fuzzed_records_open_or_are_refused(tmp_path):
    rng, path, opened = random.Random(0), tmp_path / "b.journal", 0
    records = b"".join(map(msgpack.packb, [bin(0), ["channels", {"names": ["a", "b"]}], bin(1)]))
    for _ in range(1500):
        data = bytearray(records)
        data[rng.randrange(len(data))] = rng.randrange(256)
        path.write_bytes(HEADER + frame_chunk(bytes(data)))  # its checksum is right
        try:
            opened += len(read_journal(path)) > 0
        except UserError as error:
            assert str(error)
    assert 100 < opened < 1500
