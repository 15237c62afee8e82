"""Files in and out."""

import io
from dataclasses import replace

import httpx
import numpy as np

from decoder_server.blocks import read_block
from tests.support import refusal, toy_block, toy_decoder, wait_for

COUNTS = [1, 0, 2, 1]


def test_files_in_and_out_keep_names_as_text(lab, tmp_path):
    control, name = lab.control, '=cmd()\r\nX-Evil: "<b>é'
    kept = lab.scratch()
    table = b"ch1,ch2\n" + b"50,100\n0,50\n" * 5
    block = control.request(
        "POST",
        "/v1/blocks/upload",
        files={"file": ("../../rates.csv", table)},
        data={"name": name, "rates": "true", "bin_ms": "20"},
    )
    assert (block["name"], block["bins"], block["channels"]) == (name, 10, 2) and block["notes"]
    assert not list(lab.data_dir.parent.rglob("rates.csv"))
    link = f"{lab.url}/v1/blocks/{block['id']}/file?token=guest"
    response = httpx.get(link, trust_env=False)
    assert response.headers["content-disposition"] == (
        f'attachment; filename="cmd-X-Evil-b-{block["id"]}.npz"'
    )
    control.download_block(block["id"], tmp_path / "out.csv")
    assert read_block(tmp_path / "out.csv").counts[:2].tolist() == [[1, 2], [0, 1]]

    formula = lab.add_block(replace(toy_block(1), decoder=np.full(40, "=cmd()")))
    assert b",'=cmd()," in control.request("GET", f"/v1/blocks/{formula}/trajectory?format=csv")

    status, message = refusal(
        control.request, "POST", "/v1/blocks/upload", files={"file": ("cut.npz", b"PK\x03\x04")}
    )
    assert status == 422 and "cut.npz is damaged" in message and str(lab.data_dir) not in message
    for path in ("..%2Fstate", "..%2F..%2Fout.csv", "%00"):
        assert refusal(control.request, "GET", f"/v1/blocks/{path}/file")[0] == 404
    assert refusal(control.fit, ["../../out.csv"])[0] == 404
    control.request("DELETE", f"/v1/blocks/{block['id']}")
    assert not list(lab.data_dir.rglob(f"{block['id']}*"))
    wait_for(lambda: lab.scratch() <= kept)


def test_an_upload_that_needs_answers_asks_for_them(lab):
    np.save(file := io.BytesIO(), toy_block(2).counts)
    address, files = f"{lab.url}/v1/blocks/upload", {"file": ("counts.npy", file.getvalue())}
    headers = {"Authorization": f"Bearer {lab.info['token']}"}
    response = httpx.post(address, files=files, headers=headers, trust_env=False, timeout=60)
    refused = response.json()
    assert response.status_code == 422 and "counts.npy" in refused["arrays"][0]
    assert [(q["option"], q["kind"]) for q in refused["questions"]] == [("bin_ms", "number")]
    assert lab.control.request("GET", "/v1/jobs")[-1]["questions"] == refused["questions"]
    block = lab.control.request("POST", address, files=files, data={"bin_ms": "50"})
    assert (block["bins"], block["bin_s"]) == (80, 0.05)


def test_a_small_file_cannot_become_a_huge_decoder(lab):
    arrays = dict(np.load(io.BytesIO(toy_decoder().to_bytes())))
    arrays["extras.junk"] = np.zeros(70 * 2**20, "u1")
    np.savez_compressed(file := io.BytesIO(), **arrays)
    upload = {"files": {"file": ("d.npz", file.getvalue())}}
    status, message = refusal(lab.control.request, "POST", "/v1/decoders/upload", **upload)
    assert status == 422 and "past the limit of 64 MB" in message


def test_an_onnx_model_becomes_a_decoder(lab, control):
    from onnx import TensorProto, helper, numpy_helper

    weights = np.random.default_rng(0).normal(size=(12, 2)).astype("f4")
    ends = [("counts", [1, 12]), ("velocity", [1, 2])]
    counts, velocity = (helper.make_tensor_value_info(n, TensorProto.FLOAT, s) for n, s in ends)
    node = helper.make_node("MatMul", ["counts", "w"], ["velocity"])
    graph = helper.make_graph(
        [node], "m", [counts], [velocity], [numpy_helper.from_array(weights, "w")]
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
    upload = {"files": {"file": ("mine.onnx", model.SerializeToString())}}

    status, message = refusal(control.request, "POST", "/v1/decoders/upload", **upload)
    assert status == 422 and "bin_ms" in message
    card = control.request("POST", "/v1/decoders/upload", **upload, data={"bin_ms": "20"})
    assert (card["name"], card["method"], card["bin_s"]) == ("mine", "onnx", 0.02)
    control.activate(card["id"])
    with lab.publisher() as publisher, lab.subscriber() as subscriber:
        output = subscriber.answer(publisher.counts(np.ones(12)))
    np.testing.assert_allclose(output.raw_velocity, weights.sum(axis=0), rtol=1e-5)
