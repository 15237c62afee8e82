"""Gate, click and tuning: in a decoder's children, in its file, and on the live stream."""

import io
import json
from dataclasses import replace

import numpy as np
import pytest

from decoder_client.wire import Bin
from decoder_server import (
    FitOptions,
    UserError,
    calibrate,
    decode,
    load_decoder,
    read_block,
    realign,
)
from decoder_server.blocks import Block
from decoder_server.decoding.adapting.mask import mask
from decoder_server.decoding.adapting.refit import refit
from decoder_server.decoding.adapting.smoothbatch import smooth_batch
from decoder_server.stream.pipeline import Pipeline
from decoder_server.stream.verify import verify
from tests.decoding.cases import with_columns
from tests.decoding.parts import assert_parts_work, by_hand, steered, tuned
from tests.support import toy_decoder

MASKED = [0, 1, 2, 3, 4]
CHILDREN = {
    "refit": lambda: refit(tuned(), [steered()]),
    "refit with no clicks": lambda: refit(tuned(), [replace(steered(), click=None)]),
    "smoothbatch": lambda: smooth_batch(tuned(), steered(), 60),
    "mask": lambda: mask(tuned(), MASKED),
    "mask from blocks": lambda: mask(tuned(), MASKED, [by_hand()]),
}


@pytest.mark.parametrize("way", CHILDREN)
def test_a_child_keeps_every_part(way):
    child, test = load_decoder(CHILDREN[way]().to_bytes()), by_hand(1)
    assert child.tuning == tuned().tuning and {"gate", "click", "tuning"} <= child.info.keys()
    assert_parts_work(child, with_columns(test, MASKED, 50) if "mask" in way else test)


def next_day(block):
    rng = np.random.default_rng(0)
    return replace(block, counts=block.counts * rng.uniform(0.6, 2, 48) + rng.uniform(0, 1, 48))


def test_a_short_block_with_a_prior_keeps_its_parts_at_the_new_rates():
    short = replace(next_day(by_hand(2)).take(slice(630)), click=None)
    options = FitOptions(smoothing_s=tuned().info["chosen"]["smoothing_s"])
    child = calibrate([short], options, prior=tuned())
    assert child.tuning == tuned().tuning
    assert_parts_work(child, next_day(by_hand(1)))


def test_realigning_standardises_the_inputs_of_gate_and_click_anew():
    with pytest.raises(AssertionError):
        assert_parts_work(tuned(), next_day(by_hand(1)))
    child = realign(tuned(), Block(next_day(by_hand()).counts, 0.05))
    assert child.tuning == tuned().tuning
    assert_parts_work(child, next_day(by_hand(1)))


def arrays_of(decoder):
    with np.load(io.BytesIO(decoder.to_bytes())) as file:
        return dict(file)


@pytest.mark.parametrize("part", ["gate", "click", "tuning", None])
def test_a_file_with_any_part_has_format_version_2(part):
    bare = replace(tuned(), guard=None, gate=None, click=None, tuning=None)
    decoder = replace(bare, **{part: getattr(tuned(), part)}) if part else bare
    header = json.loads(arrays_of(decoder)["decoder"].tobytes())
    assert header["format_version"] == (2 if part else 1)
    assert list(load_decoder(decoder.to_bytes()).parts) == list(decoder.parts)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("gate.B", np.zeros((12, 3))),
        ("gate.decay", np.ones(12)),
        ("gate.gain", np.nan),
        ("click.W", np.zeros(3)),
        ("click.threshold", 2.0),
        ("click.strength", -1.0),
        ("tuning.pivot_speed", 0.0),
        ("tuning.gain", np.ones(2)),
    ],
)
def test_a_damaged_part_is_refused(name, value):
    np.savez(file := io.BytesIO(), **arrays_of(tuned()) | {name: value})
    with pytest.raises(UserError, match="is damaged"):
        load_decoder(file.getvalue())


def test_a_snapshot_carries_on_exactly():
    first, second = Pipeline(tuned()), Pipeline(tuned())
    bins = [Bin(seq, row, 0.05) for seq, row in enumerate(by_hand().counts[:120])]
    for bin in bins[:43]:
        first.step(bin, {})
    second.restore(json.loads(json.dumps(first.snapshot())))
    assert [first.step(bin, {}) for bin in bins[43:]] == [second.step(bin, {}) for bin in bins[43:]]


def test_a_decoder_without_them_sends_neither_key():
    assert not {"moving", "click"} & Pipeline(toy_decoder()).step(Bin(0, np.ones(4)), {}).keys()


def test_the_live_stream_decode_the_recording_and_verify_agree(server, tmp_path):
    server.add_decoder(tuned())
    control, subscriber = server.control, server.subscriber()
    publisher = server.publisher(bin_s=0.05)
    counts = by_hand(1).counts[:400]

    def stream(rows):
        return [subscriber.answer(publisher.counts(row), 30) for row in rows]

    live = stream(counts[:30])  # so that the recording starts from a state that is not empty
    block = control.start_block()["id"]
    live += stream(counts[30:200])
    control.settings(click_threshold=1)
    deaf = stream(counts[200:300])
    control.settings(click_threshold=None, stop=True)
    stopped = stream(counts[300:])
    control.stop_block(block)

    offline = decode(Block(counts, 0.05), tuned())
    np.testing.assert_allclose([o.velocity for o in live + deaf], offline.decoded_velocity[:300])
    np.testing.assert_allclose([o.moving for o in live + deaf + stopped], offline.moving)
    assert [o.click for o in live] == offline.decoded_click[:200].tolist()
    assert all(part.any() for part in np.split(offline.decoded_click, [200, 300]))
    assert not any(output.click for output in deaf + stopped)

    control.download_block(block, path := tmp_path / "block.npz")
    recorded = read_block(path)
    np.testing.assert_allclose(recorded.moving, offline.moving[30:], atol=1e-6)
    assert recorded.decoded_click.tolist() == [o.click for o in live[30:] + deaf + stopped]
    verdict = verify(next(server.data_dir.rglob(f"{block}.journal")))
    assert verdict.same and verdict.outputs == 370
