"""What a release stored still opens, and what it offered is still there."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from decoder_server.blocks import read_block
from decoder_server.blocks.block import BIN_FIELDS
from decoder_server.decoding.adaptation import mask
from decoder_server.decoding.decoder import load_decoder
from decoder_server.stream.offline import decode_block
from decoder_server.stream.verify import verify
from tests.compatibility.make_fixtures import extracted
from tests.compatibility.surface import promised, surface

VERSIONS = sorted(Path(__file__).parent.glob("v*"))
SINCE_V2 = VERSIONS[1:]


@pytest.fixture(params=VERSIONS, ids=lambda path: path.name)
def stored(request):
    """A version's folder, its journal, and what they gave when they were made."""
    (journal,) = request.param.glob("data/blocks/*.journal")
    return request.param, journal, json.loads((request.param / "expected.json").read_text())


def test_blocks_open_whole(stored):
    folder, journal, expected = stored
    live, verdict = read_block(journal), verify(journal)
    assert (len(live), live.counts.sum()) == (expected["bins"], expected["spikes"])
    assert (verdict.outputs, verdict.mismatches) == (expected["bins"], 0)
    for suffix in ("npz", "csv", "mat", "nwb"):
        block = read_block(folder / f"block.{suffix}")
        np.testing.assert_allclose(block.time, live.time[:60])  # NWB stores a start and a rate
        for name in (n for n in BIN_FIELDS if n != "time" and getattr(live, n) is not None):
            np.testing.assert_array_equal(getattr(block, name), getattr(live, name)[:60], name)


@pytest.mark.parametrize("method", ["pv", "ole", "kalman", "wiener", "gru"])
def test_decoders_give_the_same_output_and_still_adapt(stored, method):
    folder, journal, expected = stored
    decoder = load_decoder(folder / f"{method}.npz")
    end = decode_block(read_block(journal), decoder).decoded_position[-1]
    np.testing.assert_allclose(end, expected[method], rtol=1e-9)
    assert mask(decoder, [0]).parent == decoder.id


@pytest.mark.parametrize("folder", SINCE_V2, ids=lambda path: path.name)
def test_parts_own_models_and_extractors_give_the_same_output(folder, tmp_path):
    expected = json.loads((folder / "expected.json").read_text())
    block = read_block(next(folder.glob("data/blocks/*.journal")))
    decoders = {name: load_decoder(folder / f"{name}.npz") for name in ("realigned", "onnx")}
    assert set(decoders["realigned"].parts) == {"guard", "gate", "click", "tuning"}
    for name, decoder in decoders.items():
        end = decode_block(block, decoder).decoded_position[-1]
        np.testing.assert_allclose(end, expected[name], rtol=1e-4)
    features = extracted(folder / "extractor.npz", tmp_path, seed=1)
    np.testing.assert_allclose(features, expected["features"], rtol=1e-4, atol=1)


def test_a_data_folder_carries_on(stored, start_server, tmp_path):
    folder, _, expected = stored
    shutil.copytree(folder / "data", tmp_path / "data")
    control = start_server().control
    assert control.settings().items() >= expected["settings"].items()
    assert [block["name"] for block in control.request("GET", "/v1/blocks")] == ["Simulated"]
    assert control.request("GET", "/v1/active-decoder")["method"] == "ole"
    assert control.roll_back()["method"] == "pv" and not control.status()["warnings"]


def test_nothing_promised_has_gone():
    assert sorted(promised() - surface()) == []


def test_no_old_request_needs_a_new_key():
    inputs = {"wire counts", "wire task", "wire sync"}
    inputs |= {f"model {line.split()[-1]}" for line in promised() if " takes is " in line}
    added = surface() - promised()
    assert [line for line in added if line.partition(" requires ")[0] in inputs] == []
