"""Run the code of docs/own-task.md as it stands, but for the addresses."""

import re
import subprocess

import pytest

from decoder_client import wire
from tests.support import ROOT


@pytest.mark.long
def test_the_guide_goes_from_a_cold_start_to_a_mended_decoder(server):
    text = (ROOT / "docs" / "own-task.md").read_text(encoding="utf-8")
    text = text.replace("http://127.0.0.1:8000", server.url)
    text = text.replace(wire.DEFAULT_LISTEN, server.listen)
    text = text.replace(wire.DEFAULT_PUBLISH, server.publish)
    names = {}
    try:
        for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
            if language == "python":
                exec(code, names)
            elif code != "decoder-server serve\n":  # which the fixture has run
                subprocess.run(code, shell=True, check=True, capture_output=True)
    finally:
        names["rig"].close()
        names["control"].close()

    before, after = names["before"], names["after"]
    assert before["assisted_trials"] == before["trials"] == 8
    assert before["success_rate"] == after["success_rate"] == 1
    assert names["flagged"] == names["lost"]
    decoders = server.control.request("GET", "/v1/decoders")
    assert {d["origin"] for d in decoders} == {"calibration", "refit", "smoothbatch", "mask"}
    assert server.control.request("GET", "/v1/active-decoder")["masked"] == names["lost"]
    assert server.control.settings()["stop"]
    assert server.control.status()["bins"]["rejected"] == 0
