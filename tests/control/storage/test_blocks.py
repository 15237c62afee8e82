"""Collecting live blocks, and reproducing their outputs."""

import json

import numpy as np
import psutil
import pytest

from decoder_client import wire
from decoder_server.blocks import read_block, write_block
from decoder_server.blocks.journal import HEADER, frame_chunk, read_records
from tests.support import refusal, run, toy_block, toy_decoder, wait_for

COUNTS = [1, 0, 2, 1]


def test_a_block_keeps_every_change_and_replays_the_same(start_server, tmp_path):
    server = start_server("--record")
    control, rng = server.control, np.random.default_rng(0)
    first = server.add_decoder(toy_decoder())
    control.settings(smoothing_s=0.1, baseline_tracking_s=2, bias_tracking_s=5)
    publisher = server.publisher()

    def send(bins, **task):
        publisher.task(**task)
        for _ in range(bins):
            publisher.counts(rng.poisson(2, 4), channels=list("abcd"))
        publisher.flush()

    send(20)
    block = control.start_block("the middle")["id"]
    assert refusal(control.start_block)[0] == 409
    send(10, trial=0, phase="reach", target=[5, 0])
    control.settings(assist=0.5)
    send(10, trial=1, target=[0, 5])
    second = server.add_decoder(toy_decoder(seed=1))
    control.recenter([1, 1])
    send(10, trial=2, target=[5, 0])
    assert refusal(control.request, "DELETE", f"/v1/blocks/{block}")[0] == 409
    card = control.stop_block(block)
    assert (card["bins"], card["trials"], card["channels"], card["dims"]) == (30, 3, 4, 2)
    assert [(t["target"], t["trials"]) for t in card["targets"]] == [([5, 0], 2), ([0, 5], 1)]
    send(5)

    control.download_block(block, journal := tmp_path / "block.journal")
    recorded = read_block(journal)
    assert recorded.source_seq.tolist() == list(range(20, 50))
    assert recorded.channel_names == list("abcd")
    assert recorded.decoder.tolist() == [first["id"]] * 20 + [second["id"]] * 10
    assert recorded.assist.tolist() == [0] * 10 + [0.5] * 20
    changes = [(e["bin"], e["kind"]) for e in recorded.meta["events"] if e["kind"] != "source"]
    assert changes == [(0, "state"), (10, "settings"), (20, "decoder")]
    assert "The same: 30 bins" in run("verify", journal).stdout

    whole = control.status()["recording"]["id"]
    server.stop()
    session = server.data_dir / "blocks" / f"{whole}.journal"
    assert read_block(session).seq.tolist() == list(range(55))
    assert json.loads(run("verify", session, "--json").stdout)["max_difference"] == 0

    records = list(read_records(journal))
    [record for record in records if record[0] == "bin"][7][4] = bytes([9, 9, 9, 9])
    journal.write_bytes(HEADER + b"".join(frame_chunk(wire.pack(r)) for r in records))
    done = run("verify", journal, check=False)
    assert done.returncode == 1 and "from bin 7 on" in done.stdout


@pytest.mark.long
def test_a_full_disk_ends_the_block_loudly_and_decoding_goes_on(start_server):
    server = start_server(env={"PYTHONDONTWRITEBYTECODE": "1"})
    psutil.Process(server.process.pid).rlimit(psutil.RLIMIT_FSIZE, (50_000, 50_000))
    server.add_decoder(toy_decoder())
    block = server.control.start_block()["id"]
    publisher, subscriber = server.publisher(), server.subscriber()
    for _ in range(500):
        subscriber.answer(publisher.counts(COUNTS))
    card = wait_for(
        lambda: (c := server.control.request("GET", f"/v1/blocks/{block}"))["error"] and c
    )
    status = server.control.status()
    assert "ended early" in status["last_error"] and card["error"] in status["warnings"]
    assert status["collecting"] is None and card["error"] in server.log.read_text()
    assert 0 < card["bins"] == len(read_block(server.data_dir / "blocks" / f"{block}.journal"))
    assert subscriber.answer(publisher.counts(COUNTS)).valid


def test_bins_that_do_not_fit_are_never_lost_quietly(server, tmp_path):
    server.add_decoder(toy_decoder())
    block = server.control.start_block()["id"]
    write_block(toy_block(1), wide := tmp_path / "wide.npz")
    done = run("replay", wide, "--to", server.listen, check=False)
    assert done.returncode == 1 and "12 channels, but the decoder has 4" in done.stderr
    assert "dropped and not recorded" in server.control.status()["warnings"][0]
    assert "12 channels" in server.control.stop_block(block)["notes"][0]


def test_an_open_block_keeps_one_layout(server):
    block = server.control.start_block()["id"]
    assert "has no bins" in refusal(server.control.fit, [block])[1]
    publisher = server.publisher()
    publisher.counts(COUNTS)
    publisher.counts([1, 2])
    publisher.counts([300, 0, 0.5, 0])
    publisher.flush()
    assert refusal(server.add_decoder, toy_decoder(channels=7))[0] == 409
    assert server.control.stop_block(block)["bins"] == 2
    counts = read_block(server.data_dir / "blocks" / f"{block}.journal").counts
    assert counts.tolist() == [COUNTS, [300, 0, 0.5, 0]]
