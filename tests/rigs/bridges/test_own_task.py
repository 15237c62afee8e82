"""A rig that speaks only LSL or UDP records its own task, and calibrates from it."""

import json
import struct
from dataclasses import replace

import numpy as np
import pytest

from decoder_client import wire
from decoder_server.blocks import read_block, write_block
from decoder_server.rigs.bridges import datagrams
from tests.rigs.bridges.rigs import (
    TASK_BLOCK,
    Running,
    assert_calibrates,
    counts_datagram,
    lsl_outlets,
    snippets,
    udp_bridge,
    udp_socket,
)
from tests.support import outputs, run, toy_block, wait_for

NAN = float("nan")


def task_datagram(trial=-1, phase=0, click=-1, dims=2, vectors=(NAN,) * 8, label=b"", radius=0):
    header = struct.pack(
        "<4siIiiId16s16s", b"DST1", trial, phase, -1, click, dims, radius, label, b""
    )
    return header + struct.pack(f"<{len(vectors)}d", *vectors)


def test_the_documented_datagram_is_a_task():
    names = {"struct": struct}
    exec(snippets("protos/udp.md", "python")[0], names)
    task = {k: v for k, v in datagrams.unpack_task(names["datagram"]).items() if v is not None}
    reach = {"trial": 7, "phase": "reach", "radius": 15}
    assert task == reach | {"target": [80, 0], "position": [12, 1.5]}


def test_an_empty_task_clears_all_that_holds():
    task = datagrams.unpack_task(task_datagram(dims=0, vectors=()))
    assert set(task.values()) == {None} and "target" in task and "position" not in task


@pytest.mark.parametrize(
    ("datagram", "why"),
    [
        (b"DST1", "header alone takes 64"),
        (task_datagram()[:-8], "needs 128"),
        (task_datagram(dims=2**25), "little-endian"),
        (task_datagram(phase=5), "phase is 5"),
        (task_datagram(click=2), "click must be"),
        (task_datagram(radius=-1), "radius must be"),
        (task_datagram(vectors=(np.inf,) * 8), "not a finite number"),
    ],
)
def test_a_bad_task_datagram_is_explained(datagram, why):
    with pytest.raises(wire.WireError, match=why):
        datagrams.unpack_task(datagram)


def received(server, count):
    wait_for(lambda: server.control.status()["bins"]["received"] == count)


def test_a_udp_rig_calibrates(server, tmp_path):
    block = TASK_BLOCK
    with udp_bridge(server.listen, server.publish) as bridge, udp_socket() as rig:
        recording = server.control.start_block()["id"]
        for row, counts in enumerate(block.counts):
            phase = wire.PHASES.index(block.phase[row]) + 1
            vectors = (*block.target[row], *block.position[row], *[NAN] * 4)
            task = task_datagram(block.trial[row], phase, int(block.click[row]), 2, vectors)
            rig.sendto(task, bridge.address)
            rig.sendto(counts_datagram(row, counts), bridge.address)
            if row % 40 == 39:  # or the system's buffer overflows
                received(server, row + 1)
        assert_calibrates(server, recording, tmp_path)


def test_an_lsl_rig_calibrates(pylsl, server, tmp_path):
    block, stamps_s = TASK_BLOCK, 1000 + np.arange(len(TASK_BLOCK)) * 0.02
    (table := tmp_path / "markers.json").write_text('{"start": {"trial": "next", "phase": "hold"}}')
    options = ["--name", "own counts", "--markers", "own task", "--position", "own hand"]
    options += ["--marker-table", table, "--position-columns", "1,2", "--to", server.listen]
    counts, task, hand = lsl_outlets(
        pylsl, "own", counts=(12, 50, "int16"), task=(1, 0, "string"), hand=(3, 0, "double64")
    )
    with Running("bridge", "lsl-in", *options, "--json") as bridge:
        for ready in ("Sending bins", "Reading 12", "Reading the markers", "Reading positions"):
            bridge.says(ready)
        recording = server.control.start_block()["id"]
        # The events come first, so only their timestamps can place them.
        for row, stamp_s in enumerate(stamps_s - 0.005):
            hand.push_sample([9, *block.position[row]], stamp_s)
            if row % 40 == 0:
                aim = {"target": block.target[row].tolist(), "click": True}
                task.push_sample(["start"], stamp_s), task.push_sample([json.dumps(aim)], stamp_s)
            elif row % 40 == 10:
                task.push_sample(["phase=reach click=false"], stamp_s)
        task.push_sample(["juice"], stamps_s[-1]), hand.push_sample([NAN] * 3, stamps_s[-1])
        bridge.says("Skipped the marker 'juice'"), bridge.says("Skipped a position")
        for row, stamp_s in enumerate(stamps_s):
            counts.push_sample(block.counts[row].tolist(), stamp_s)
            if row % 40 == 39:  # liblsl's buffer holds 10 s
                received(server, row + 1)
        assert_calibrates(server, recording, tmp_path)
        assert bridge.counters()["markers"] == 3 * 16


def test_a_replay_keeps_the_click_and_is_matched_by_name(server, tmp_path):
    names = np.array([f"unit {letter}" for letter in "abcdefghijkl"])
    block = replace(toy_block(trials=16), channels=names, click=TASK_BLOCK.click)
    server.control.activate(server.control.fit([server.add_block(block)])["id"])
    reader, velocities = server.subscriber(), []
    # Backwards, and with one channel that the decoder does not know.
    counts = np.column_stack([block.counts[:, ::-1], block.counts[:, 0]])
    other = replace(block, counts=counts, channels=np.array([*names[::-1], "unit z"]))
    server.control.replay(server.add_block(block), speed=1000)
    velocities.append([output.velocity for output in outputs(reader, len(block))])
    wait_for(lambda: not server.control.status()["streaming"])
    write_block(other, tmp_path / "other.npz")
    recording = server.control.start_block()["id"]
    run("replay", tmp_path / "other.npz", "--to", server.listen, "--speed", 0)
    velocities.append([output.velocity for output in outputs(reader, len(block))])
    server.control.stop_block(recording)
    server.control.replay(recording, speed=1000)
    velocities.append([output.velocity for output in outputs(reader, len(block))])
    np.testing.assert_allclose(velocities[1:], [velocities[0]] * 2, atol=1e-9)
    server.control.download_block(recording, tmp_path / "block.npz")
    np.testing.assert_array_equal(read_block(tmp_path / "block.npz").click, block.click)
