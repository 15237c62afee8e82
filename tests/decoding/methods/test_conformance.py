"""What every method promises, whatever its arithmetic."""

from dataclasses import replace

import numpy as np
import pytest

from decoder_client.wire import MAX_VALUE, Bin
from decoder_server.blocks import Block
from decoder_server.decoding.adapting.mask import mask
from decoder_server.decoding.decoder import load_decoder, save_decoder
from decoder_server.decoding.options import METHODS
from decoder_server.decoding.summary import summary
from decoder_server.stream.pipeline import Pipeline
from tests.decoding.cases import continuous, decoded, fitted, score, units, with_columns

BLOCK = continuous(n_bins=300, seed=2)
GAPPY = BLOCK.take(np.r_[:100, 103:200, 220:300])  # one gap is bridged, and one resets
each_method = pytest.mark.parametrize("method", METHODS)


@each_method
@pytest.mark.parametrize("dims", [1, 2, 3])
def test_decodes_new_data_in_real_units(method, dims):
    decoder = fitted(method, dims)
    assert (decoder.method, decoder.dims, decoder.n_channels) == (method, dims, 32)
    assert decoder.info["scores"]["better_than_chance"]
    on_new_data = score(decoder, continuous(units(dims=dims), seed=2))
    assert on_new_data > 0.75
    assert decoder.info["scores"]["r2"] == pytest.approx(on_new_data, abs=0.05)


@each_method
def test_a_later_bin_never_changes_an_earlier_output(method):
    counts = BLOCK.counts.copy()
    counts[150:] += 3
    before, after = (decoded(fitted(method), b) for b in (BLOCK, replace(BLOCK, counts=counts)))
    assert np.array_equal(before[:150], after[:150])
    assert not np.allclose(before[150], after[150])  # and the newest bin counts at once


@each_method
def test_the_pipeline_equals_offline_decoding(method):
    pipeline = Pipeline(fitted(method))
    bins = zip(GAPPY.seq.tolist(), GAPPY.counts.astype("f4"), strict=True)
    live = [pipeline.step(Bin(seq, counts, GAPPY.bin_s), {})["velocity"] for seq, counts in bins]
    np.testing.assert_allclose(live, decoded(fitted(method), GAPPY), rtol=0, atol=1e-9)


def test_a_real_server_equals_offline_decoding(server):
    subscriber = server.subscriber()
    publisher = server.publisher(bin_s=GAPPY.bin_s, lossless=True)
    for method in METHODS:  # one server for all, as it is slow to start
        server.add_decoder(fitted(method))
        for seq, counts in zip(GAPPY.seq, GAPPY.counts, strict=True):
            publisher.counts(counts, seq=seq)
        outputs = [subscriber.answer(seq) for seq in GAPPY.seq]
        assert {output.decoder for output in outputs} == {fitted(method).id}
        live = [output.velocity for output in outputs]
        np.testing.assert_allclose(live, decoded(fitted(method), GAPPY), rtol=0, atol=1e-9)


@each_method
def test_save_and_load(method, tmp_path):
    decoder = fitted(method)
    save_decoder(decoder, tmp_path / "decoder.npz")
    loaded = load_decoder(tmp_path / "decoder.npz")
    assert summary(loaded) == summary(decoder)
    assert loaded.extras.keys() == decoder.extras.keys()
    for copy in (loaded, load_decoder(decoder.to_bytes(extras=False))):
        np.testing.assert_allclose(decoded(copy, BLOCK), decoded(decoder, BLOCK), atol=1e-9)


@each_method
def test_reset_forgets_everything(method):
    runner = fitted(method).model.start()
    first = [runner.step(counts) for counts in BLOCK.counts[:30]]
    assert runner.step(BLOCK.counts[0]) != first[0]
    runner.reset()
    assert [runner.step(counts) for counts in BLOCK.counts[:30]] == first


@each_method
@pytest.mark.parametrize("blocks", [[], [continuous()]], ids=["alone", "with its block"])
def test_a_masked_channel_has_no_effect(method, blocks):
    parent = fitted(method)
    child = mask(parent, [3, 7], blocks)
    wild = with_columns(BLOCK, [3, 7], 200)
    np.testing.assert_allclose(decoded(child, wild), decoded(child, BLOCK), atol=1e-9)
    assert score(child, wild) > score(parent, BLOCK) - 0.05
    assert (child.parent, child.info["masked"]) == (parent.id, [3, 7])
    assert summary(load_decoder(child.to_bytes())) == summary(child)


@each_method
@pytest.mark.parametrize("size", [0, 1e-300, MAX_VALUE, np.finfo(float).max])
def test_any_finite_input_gives_finite_output(method, size):
    counts = size * np.random.default_rng(0).choice([-1.0, 1.0], (50, 32))
    output = decoded(fitted(method), Block(np.vstack([counts, BLOCK.counts]), BLOCK.bin_s))
    assert np.isfinite(output).all()
    assert output[-1].any()  # it goes on decoding
