"""Files that leave something open are asked about in a form."""

import numpy as np
import pytest
from onnx import TensorProto, helper, numpy_helper
from playwright.sync_api import expect
from scipy.io import savemat

from tests.support import toy_block
from tests.web.browser import button, choose_files


def linear_model(weights):
    channels, dims = weights.shape
    graph = helper.make_graph(
        [helper.make_node("MatMul", ["counts", "w"], ["velocity"])],
        "linear",
        [helper.make_tensor_value_info("counts", TensorProto.FLOAT, [1, channels])],
        [helper.make_tensor_value_info("velocity", TensorProto.FLOAT, [1, dims])],
        [numpy_helper.from_array(weights.astype("f4"), "w")],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
    return model.SerializeToString()


@pytest.mark.long
def test_recordings_and_a_model_that_need_answers(server, page, tmp_path):
    form, block = page.locator("#questions"), toy_block()

    def blocks():
        return server.control.request("GET", "/v1/blocks")

    # Two files with no clock in them.
    np.save(counts := tmp_path / "counts.npy", block.counts)
    np.save(velocity := tmp_path / "velocity.npy", block.velocity)
    choose_files(page, "Upload…", counts, velocity)
    expect(form).to_contain_text("counts.npy needs an answer")
    form.get_by_text("What the file holds").click()
    expect(form.locator("#arrays")).to_contain_text("960 × 12")
    form.get_by_role("spinbutton").fill("20")
    button(form, "Read the file").click()
    expect(page.locator("#message")).to_contain_text("12 channels")
    expect(form).to_be_hidden()
    assert [(b["bins"], b["bin_s"], b["dims"]) for b in blocks()] == [(960, 0.02, 2)]

    # Directions that are only numbered. A wrong answer leaves the form, to be mended.
    columns = {"counts": block.counts, "trial": block.trial, "direction": block.trial % 8 + 1}
    savemat(numbered := tmp_path / "numbered.mat", columns | {"bin_s": block.bin_s})
    choose_files(page, "Upload…", numbered)
    expect(form).to_contain_text("numbered.mat only labels its directions")
    form.get_by_role("textbox").fill("0, 90")
    button(form, "Read the file").click()
    expect(page.get_by_role("alert")).to_contain_text("2 angles for 8 labels")
    form.get_by_role("textbox").fill("0, 45, 90, 135, 180, 225, 270, 315")
    button(form, "Read the file").click()
    expect(form).to_be_hidden()
    expect(page.locator("#message")).to_contain_text("Read numbered.mat: 12 channels")
    _, placed = blocks()
    assert (placed["dims"], len(placed["targets"])) == (2, 8)

    (model := tmp_path / "mine.onnx").write_bytes(linear_model(np.ones((12, 2))))
    choose_files(page, "Import…", model)
    form.get_by_label("How wide are the bins").fill("20")
    button(form, "Read the file").click()
    expect(page.locator("#decoders .title")).to_contain_text("ONNX")
    page.locator("#decoders .title").click()
    expect(page.locator("#decoders .detail")).to_contain_text("12 channels · 2-D · 20 ms")
