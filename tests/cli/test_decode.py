import json
from dataclasses import replace

import numpy as np

from decoder_server.blocks import read_block, write_block
from decoder_server.decoding.decoder import save_decoder
from tests.support import run, toy_block, toy_decoder


def test_decode_writes_a_row_a_bin_and_says_what_does_not_fit(tmp_path):
    block = toy_block(2, channels=4)
    counts = block.counts.astype(float)
    counts[[0, 5, 9], 0] = np.nan, 1e200, np.nan
    write_block(replace(block, counts=counts), source := tmp_path / "block.npz")
    save_decoder(toy_decoder(), decoder := tmp_path / "decoder.npz")
    arguments = ["decode", source, "--decoder", decoder, "--out"]

    assert json.loads(run(*arguments, tmp_path / "out.npz", "--json").stdout)["rejected"] == 3
    with np.load(tmp_path / "out.npz") as out:
        velocity, position = out["velocity"], out["position"]
    assert velocity.shape == (80, 2) and not velocity[[0, 5, 9]].any()
    np.testing.assert_allclose(position, np.cumsum(velocity, axis=0) * 0.02)
    run(*arguments, tmp_path / "out.mat")
    np.testing.assert_array_equal(
        read_block(tmp_path / "out.mat").decoded_velocity, np.delete(velocity, [0, 9], 0)
    )

    save_decoder(toy_decoder(channels=5), decoder)
    assert "4 channels, but the decoder has 5" in run(*arguments, "x.npz", check=False).stderr


def test_decode_matches_channels_by_name_and_says_so(tmp_path):
    block = replace(toy_block(2, channels=4), channels=np.array([*"dxac"]))
    write_block(block, source := tmp_path / "block.npz")
    decoder = replace(toy_decoder(keep=0), channels=[*"abcd"])
    save_decoder(decoder, path := tmp_path / "decoder.npz")
    said = run("decode", source, "--decoder", path, "--out", tmp_path / "out.npz").stderr
    assert "b is missing" in said and "x is new" in said
    counts = block.counts[:, [2, 1, 3, 0]].astype(float)
    counts[:, 1] = decoder.mean[1]
    with np.load(tmp_path / "out.npz") as out:
        np.testing.assert_allclose(out["velocity"], counts @ decoder.model.B.T)
