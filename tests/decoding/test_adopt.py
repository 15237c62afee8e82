"""A lab's own model: real exports, each refusal, and its life on a server."""

import json
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import onnx
import psutil
import pytest
from onnx import TensorProto, helper, numpy_helper

from decoder_client import Publisher
from decoder_server import UserError, adopt, decode, load_decoder
from decoder_server.blocks import Block
from decoder_server.decoding.adapting.mask import mask
from decoder_server.decoding.adapting.refit import refit
from decoder_server.decoding.runtime.onnx_weights import has_outside_weights
from decoder_server.stream.verify import verify
from tests.support import ROOT, run, toy_block, toy_decoder, wait_for

BLOCK = toy_block(8)
COUNTS = BLOCK.counts.astype("f4")
WEIGHTS = np.random.default_rng(0).normal(size=(12, 2)).astype("f4")
node = helper.make_node


def model(nodes, inputs=None, outputs=None, kind=TensorProto.FLOAT, **constants):
    def ports(shapes):
        return [helper.make_tensor_value_info(name, kind, shape) for name, shape in shapes.items()]

    stored = [numpy_helper.from_array(value, name) for name, value in constants.items()]
    inputs, outputs = inputs or {"counts": [1, 12]}, outputs or {"velocity": None}
    graph = helper.make_graph(nodes, "model", ports(inputs), ports(outputs), stored)
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)


def linear(weights=WEIGHTS, shape=(1, 12)):
    return model([node("MatMul", ["x", "w"], ["y"])], {"x": shape}, {"y": None}, w=weights)


def recurrent(keep=0.8):
    """state = keep·state + counts·WEIGHTS, which is also the velocity."""
    nodes = [
        node("MatMul", ["counts", "w"], ["fresh"]),
        node("MatMul", ["state", "keep"], ["kept"]),
        node("Add", ["kept", "fresh"], ["next_state"]),
        node("Identity", ["next_state"], ["velocity"]),
    ]
    inputs = {"counts": [1, 12], "state": [1, 2]}
    keep = keep * np.eye(2, dtype="f4")
    return model(nodes, inputs, {"velocity": None, "next_state": None}, w=WEIGHTS, keep=keep)


def recurrent_truth(counts):
    states = [np.zeros(2)]
    for row in counts:
        states.append(0.8 * states[-1] + row @ WEIGHTS)
    return np.array(states[1:])


@pytest.fixture(scope="module")
def own():
    return adopt(recurrent().SerializeToString(), 0.02, block=BLOCK)


@pytest.mark.filterwarnings("ignore:Stochastic Optimizer")
@pytest.mark.parametrize("name", ["ridge", "network"])
def test_a_scikit_learn_export_gives_what_the_model_predicts(name):
    from skl2onnx import to_onnx
    from sklearn.linear_model import Ridge
    from sklearn.neural_network import MLPRegressor

    network = MLPRegressor(hidden_layer_sizes=(8,), max_iter=5, random_state=0)
    estimator = Ridge() if name == "ridge" else network
    estimator.fit(COUNTS, BLOCK.velocity)
    decoder = adopt(to_onnx(estimator, COUNTS[:1]).SerializeToString(), 0.02)
    assert (decoder.method, decoder.n_channels, decoder.dims) == ("onnx", 12, 2)
    output = decode(BLOCK, load_decoder(decoder.to_bytes())).decoded_velocity
    np.testing.assert_allclose(output, estimator.predict(COUNTS), atol=1e-3)


def test_a_recurrent_state_starts_at_zero_and_again_after_a_gap(own):
    time = (np.arange(len(BLOCK)) + 50 * (np.arange(len(BLOCK)) >= 100)) * 0.02
    output = decode(replace(BLOCK, time=time), own).decoded_velocity
    truth = np.vstack([recurrent_truth(COUNTS[:100]), recurrent_truth(COUNTS[100:])])
    np.testing.assert_allclose(output, truth, atol=1e-3)


def test_a_masked_channel_has_no_say_and_a_refit_is_refused(own):
    masked, wild = load_decoder(mask(own, [3]).to_bytes()), COUNTS.copy()
    wild[:, 3] = 99
    held = np.where(np.arange(12) == 3, COUNTS.mean(axis=0), COUNTS)
    output = decode(Block(wild, 0.02), masked).decoded_velocity
    np.testing.assert_allclose(output, recurrent_truth(held), atol=1e-3)
    with pytest.raises(UserError, match="Train the model again"):
        refit(own, [BLOCK])


def test_a_free_number_of_channels_needs_a_block_that_matches():
    free = linear(shape=["batch", "channels"]).SerializeToString()
    with pytest.raises(UserError, match="does not say how many channels"):
        adopt(free, 0.02)
    with pytest.raises(UserError, match="bins of 20 ms, and the model 12 in bins of 50 ms"):
        adopt(free, 0.05, block=BLOCK)
    assert adopt(free, 0.02, block=BLOCK).n_channels == 12


LOGARITHM = [node("Log", ["counts"], ["log"]), node("MatMul", ["log", "w"], ["velocity"])]
TWO_INPUTS = {"counts": [1, 2], "hidden": [1, 2]}
REFUSED = {
    r"input 'x' has the shape \[1, 5, 12\]": linear(shape=[1, 5, 12]),
    r"output has the shape \[1, 40\]": linear(np.ones((12, 40), "f4")),
    r"takes \['counts', 'hidden'\]": model([node("Add", TWO_INPUTS, ["velocity"])], TWO_INPUTS),
    r"has the type tensor\(int64\)": model(
        [node("Identity", ["counts"], ["velocity"])], kind=TensorProto.INT64
    ),
    "not finite in step 1": linear(WEIGHTS * np.nan),
    "not finite.*logarithm of zero": model(LOGARITHM, w=WEIGHTS),
    "not finite.*a state that grows": recurrent(keep=1.5),
    "onnxruntime cannot load": model([node("NoSuchThing", ["counts"], ["velocity"])]),
}


@pytest.mark.parametrize("reason", REFUSED)
def test_a_wrong_model_is_refused_with_the_reason(reason):
    with pytest.raises(UserError, match=reason):
        adopt(REFUSED[reason].SerializeToString(), 0.02)


def test_a_step_slower_than_half_a_bin_is_refused():
    nodes = [
        node("MatMul", ["counts", "w"], ["small"]),
        node("ReduceMean", ["counts"], ["first"]),
        node("Mul", ["big", "first"], ["scaled"]),
        node("MatMul", ["scaled", "big"], ["product"]),
        node("ReduceMean", ["product"], ["mean"]),
        node("Add", ["small", "mean"], ["velocity"]),
    ]
    slow = model(nodes, w=WEIGHTS, big=np.ones((200, 200), "f4"))
    with pytest.raises(UserError, match=r"too slow: .* at most half a bin, 0\.05 ms"):
        adopt(slow.SerializeToString(), 1e-4)


def test_weights_in_outside_files_are_refused_even_when_the_files_are_there(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    onnx.save(linear(), "split.onnx", save_as_external_data=True, size_threshold=0)
    with pytest.raises(UserError, match="weights in outside files"):
        adopt("split.onnx", 0.02)
    onnx.save(onnx.load("split.onnx"), "whole.onnx")  # the cure that the message gives
    assert not has_outside_weights((tmp_path / "whole.onnx").read_bytes())


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (b"", "cannot load"),
        (b"some text", "cannot be read"),
        (linear().SerializeToString()[:-20], "cut short"),
        (toy_decoder().to_bytes(), "not an ONNX file"),
    ],
    ids=["empty", "text", "cut", "archive"],
)
def test_a_file_that_is_no_model(tmp_path, content, reason):
    (path := tmp_path / "model.onnx").write_bytes(content)
    with pytest.raises(UserError, match=reason):
        adopt(path, 0.02)


@pytest.mark.long
def test_it_is_uploaded_shaped_recorded_verified_and_scored(server, tmp_path):
    onnx.save(recurrent(), path := tmp_path / "model.onnx")
    done = run("adopt", path, "--bin-ms", 20, "--out", tmp_path / "own.npz", "--json")
    assert json.loads(done.stdout)["origin"] == "adoption"
    server.add_decoder(load_decoder(tmp_path / "own.npz"))
    control, subscriber = server.control, server.subscriber()
    control.settings(gain=2)
    block = control.start_block()["id"]
    replay = control.replay(server.add_block(BLOCK), speed=0)["id"]
    wait_for(lambda: control.request("GET", f"/v1/replays/{replay}")["state"] == "finished")
    live = []
    while len(live) < len(BLOCK):
        output = subscriber.read(30)
        live += [] if output.reason == "stalled" else [output]
    control.stop_block(block)

    np.testing.assert_allclose([o.raw_velocity for o in live], recurrent_truth(COUNTS), atol=1e-3)
    assert all(np.allclose(o.velocity, 2 * o.valid * np.array(o.raw_velocity)) for o in live)
    verdict = verify(next(server.data_dir.rglob(f"{block}.journal")))
    assert verdict.same and verdict.outputs == len(BLOCK)
    assert len(control.scores(block)["per_trial"]) == 8

    # The model has a process of its own, which goes when the decoder does.
    def runners():
        children = psutil.Process(server.process.pid).children(recursive=True)
        return [child for child in children if _runs_a_model(child)]

    # If that process dies, a new engine starts another.
    (runner,) = runners()
    runner.kill()
    with Publisher(control.status()["listen"]) as source:
        source.counts(COUNTS[0])
    wait_for(lambda: control.status()["restarts"] == 1)
    subscriber = server.subscriber()
    with Publisher(control.status()["listen"]) as source:
        assert subscriber.answer(source.counts(COUNTS[0], seq=10**6)).valid

    assert len(runners()) == 1
    server.add_decoder(toy_decoder(12))
    wait_for(lambda: not runners())


def _runs_a_model(process):
    try:
        return "onnx_session" in " ".join(process.cmdline())
    except psutil.Error:
        return False


@pytest.mark.long
def test_the_example_makes_a_decoder_that_decodes(tmp_path):
    example = [sys.executable, ROOT / "examples" / "own_model.py"]
    said = subprocess.check_output(example, cwd=tmp_path, text=True)
    assert float(re.search(r"R²: (\S+)", said)[1]) > 0.4
    assert load_decoder(tmp_path / "own.npz").lead_s == pytest.approx(0.1)
