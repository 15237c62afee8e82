"""Files in and out."""

import io
from dataclasses import replace

import httpx
import msgpack
import numpy as np
import pytest

from decoder_server.blocks import read_block
from decoder_server.blocks.journal import HEADER, frame_chunk
from tests.support import refusal, toy_block, toy_decoder, wait_for


def upload(control, files, **fields):
    parts = [("file", pair) for pair in files.items()]
    return control.request("POST", "/v1/blocks/upload", files=parts, data=fields)


def npy(values):
    np.save(file := io.BytesIO(), values)
    return file.getvalue()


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
    assert not list(lab.data_dir.parent.rglob("rates.csv"))


def test_an_upload_that_needs_answers_asks_for_them(lab):
    address, files = (
        f"{lab.url}/v1/blocks/upload",
        {"file": ("counts.npy", npy(toy_block(2).counts))},
    )
    headers = {"Authorization": f"Bearer {lab.info['token']}"}
    response = httpx.post(address, files=files, headers=headers, trust_env=False, timeout=60)
    refused = response.json()
    assert response.status_code == 422 and "counts.npy" in refused["arrays"][0]
    assert [(q["option"], q["kind"]) for q in refused["questions"]] == [("bin_ms", "number")]
    assert lab.control.request("GET", "/v1/jobs")[-1]["questions"] == refused["questions"]
    block = lab.control.request("POST", address, files=files, data={"bin_ms": "50"})
    assert (block["bins"], block["bin_s"]) == (80, 0.05)


@pytest.mark.parametrize("by_table", [False, True])
def test_numbered_directions_are_placed(control, by_table):
    counts = np.random.default_rng(0).poisson(5, (16, 2))
    rows = "".join(f"{i % 4 + 1},{a},{b}\n" for i, (a, b) in enumerate(counts))
    files, directions = {"aux.csv": f"label,ch1,ch2\n{rows}".encode()}, "90,180,270,0"
    if by_table:
        files[directions := "Ann's [2].csv"] = b"label,x,y\n1,0,1\n2,-1,0\n3,0,-1\n4,1,0\n"
    block = upload(control, files, directions=directions, bin_ms="500")
    places = np.array([entry["target"] for entry in block["targets"]])
    np.testing.assert_allclose(np.sign(places.round(6)), [[0, 1], [-1, 0], [0, -1], [1, 0]])
    assert block["trials"] == 16


def test_the_files_of_a_phy_folder_make_one_block(control):
    files = {
        "spike_times.npy": npy(np.arange(300, dtype="u8") * 200 + 7),
        "spike_clusters.npy": npy(np.arange(300) % 3),
        "params.py": b"sample_rate = 30000.",
        "cluster_group.tsv": b"cluster_id\tgroup\n0\tgood\n1\tnoise\n2\tmua\n",
        "amplitudes.npy": npy(np.ones(300)),
    }
    block = upload(control, {f"sorted/{name}": data for name, data in files.items()})
    assert (block["channels"], block["bins"], block["bin_s"]) == (2, 100, 0.02)
    assert upload(control, files, units="good")["channels"] == 1


def test_a_narrow_bin_of_a_journal_is_not_spread(control):
    bins = [["bin", 0, 0.02, "u1", counts, {}, None, None] for counts in (b"12", b"1")]
    journal = HEADER + frame_chunk(b"".join(map(msgpack.packb, bins)))
    status, message = refusal(upload, control, {"b.journal": journal})
    assert status == 422 and "bin 1 has 1 channels" in message


def test_a_small_file_cannot_become_a_huge_decoder(lab):
    arrays = dict(np.load(io.BytesIO(toy_decoder().to_bytes())))
    arrays["extras.junk"] = np.zeros(70 * 2**20, "u1")
    np.savez_compressed(file := io.BytesIO(), **arrays)
    form = {"files": {"file": ("d.npz", file.getvalue())}}
    status, message = refusal(lab.control.request, "POST", "/v1/decoders/upload", **form)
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
    form = {"files": {"file": ("mine.onnx", model.SerializeToString())}}

    status, message = refusal(control.request, "POST", "/v1/decoders/upload", **form)
    assert status == 422 and "bin_ms" in message
    card = control.request("POST", "/v1/decoders/upload", **form, data={"bin_ms": "20"})
    assert (card["name"], card["method"], card["bin_s"]) == ("mine", "onnx", 0.02)
    control.activate(card["id"])
    with lab.publisher() as publisher, lab.subscriber() as subscriber:
        output = subscriber.answer(publisher.counts(np.ones(12)))
    np.testing.assert_allclose(output.raw_velocity, weights.sum(axis=0), rtol=1e-5)
