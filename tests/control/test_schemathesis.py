import re
import subprocess
import sys

import pytest

from tests.support import toy_block, toy_decoder


@pytest.mark.long
def test_no_request_causes_a_server_error(server, tmp_path):
    block = server.add_block(toy_block(trials=2, channels=4))
    decoder = server.add_decoder(toy_decoder())["id"]
    # With real ids, generated requests get past the 404s.
    (tmp_path / "schemathesis.toml").write_text(
        "".join(
            f'[[operations]]\ninclude-path-regex = "^/v1/{noun}/"\n'
            f'exclude-method = "DELETE"\nparameters = {{ "path.id" = "{id}" }}\n'
            for noun, id in (("blocks", block), ("decoders", decoder))
        )
    )
    options = ["--checks", "not_a_server_error,response_schema_conformance", "--seed", "1"]
    options += ["--max-examples", "8", "--phases", "examples,fuzzing", "--no-shrink"]
    options += ["--suppress-health-check", "all", "--exclude-path", "/v1/blocks/{id}/report"]
    options += ["--request-timeout", "120"]  # workers are slow on a busy machine
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{server.url}/openapi.json"]
    done = subprocess.run([*command, *options], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr
    assert re.search(r"Selected: (\d+)/\d+\s+Tested: \1\b", done.stdout), done.stdout[-6000:]
    assert server.control.status()["restarts"] == 0
