"""The files in protos/ against the code."""

import ast
import base64
import json
import re
from functools import partial

import jsonschema
import numpy as np
import pytest
import zmq

from decoder_client import wire
from decoder_server.control.app import create_app
from decoder_server.control.guard import Access
from tests.support import ROOT, toy_decoder

PROTOS = ROOT / "protos"
GOLDEN = json.loads((PROTOS / "golden.json").read_text())
SCHEMAS = {path.stem: json.loads(path.read_text()) for path in (PROTOS / "schemas").iterdir()}
DOCUMENTED = {
    topic: ast.literal_eval(literal)
    for topic, literal in re.findall(
        r"## `(\w+)`.*?```python\n(.*?)```", (PROTOS / "README.md").read_text("utf-8"), re.S
    )
}
UNPACK = {"counts": wire.unpack_counts, "task": partial(wire.unpack_task, strict=True)}


def validate(topic, message):
    as_json = {
        k: base64.b64encode(v).decode() if type(v) is bytes else v for k, v in message.items()
    }
    jsonschema.validate(as_json, SCHEMAS[topic] | {"additionalProperties": False})


@pytest.mark.parametrize("golden", GOLDEN, ids=lambda golden: golden["name"])
def test_golden_bytes(golden):
    payload, message = bytes.fromhex(golden["hex"]), dict(golden["message"])
    validate(golden["topic"], wire.unpack(payload))
    if golden["topic"] == "counts":
        bin = wire.unpack_counts(payload)
        assert (bin.seq, bin.counts.tolist()) == (message["seq"], message["counts"])
    if dtype := message.pop("dtype", None):
        message["counts"] = np.array(message["counts"], dtype)
        assert wire.pack_counts(**message) == payload
    else:
        assert wire.pack(message) == payload


@pytest.mark.parametrize("topic", SCHEMAS)
def test_the_document_shows_every_key_of_the_schema(topic):
    validate(topic, DOCUMENTED[topic])
    assert DOCUMENTED[topic].keys() == SCHEMAS[topic]["properties"].keys()


def test_the_codec_knows_every_documented_key():
    sender = {"sender": DOCUMENTED["task"]["sender"]}  # the engine reads it before the rest
    assert wire.unpack_task(wire.pack(DOCUMENTED["task"])) | sender == DOCUMENTED["task"]
    bin = wire.unpack_counts(wire.pack(DOCUMENTED["counts"]))
    plain = {"counts": bin.counts.tolist(), "dtype": "u1"}
    assert bin._asdict() | plain | sender == DOCUMENTED["counts"]


@pytest.mark.parametrize(
    ("topic", "change"),
    [
        ("counts", {"seq": "1"}),
        ("counts", {"counts": []}),
        ("counts", {"bin_s": 0}),
        ("task", {"phase": "go"}),
        ("task", {"target": [0.0] * 17}),
        ("task", {"radius": 0}),
        ("task", {"region": "x" * 201}),
    ],
)
def test_the_schema_and_the_codec_refuse_alike(topic, change):
    message = DOCUMENTED[topic] | change
    with pytest.raises(jsonschema.ValidationError):
        validate(topic, message)
    with pytest.raises(wire.WireError):
        UNPACK[topic](wire.pack(message))


def test_a_real_server_keeps_to_the_schemas(server):
    server.add_decoder(toy_decoder())
    with zmq.Context() as context, context.socket(zmq.SUB) as reader:
        reader.rcvtimeo = 30_000
        reader.subscribe(b"")
        reader.connect(server.publish)
        assert reader.recv_multipart()[0] == b"status"
        server.publisher().counts([1, 2, 3, 4], t=1.0)
        seen = []
        while ("status", "stalled") not in seen:
            topic, payload = reader.recv_multipart()
            validate(topic.decode(), message := wire.unpack(payload))
            seen.append((topic.decode(), message.get("state") or message.get("reason")))
    assert [reason for topic, reason in seen if topic == "decoded"] == [None, "stalled"]


def test_openapi_json_is_current():
    def outline(document):
        """What a client relies on. The rest varies with FastAPI's version."""
        routes = {
            (method, path): (
                sorted(p["name"] for p in route.get("parameters", [])),
                sorted(route["responses"]),
            )
            for path, methods in document["paths"].items()
            for method, route in methods.items()
        }
        models = document["components"]["schemas"]
        return routes, {name: sorted(model.get("properties", [])) for name, model in models.items()}

    stored = json.loads((PROTOS / "openapi.json").read_text())
    assert outline(stored) == outline(create_app(None, Access()).openapi()), "run: make protos"
