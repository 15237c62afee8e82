"""docs/adding-a-method.md, followed to the letter on a copy of the source."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]
_ITS_TESTS = """
import json

from typer.testing import CliRunner

from decoder_server.blocks import write_block
from decoder_server.cli.main import build_app
from decoder_server.control.models.decoders import FitRequest
from decoder_server.decoding.options import describe_methods
from tests.decoding.cases import continuous
from tests.decoding.methods.test_conformance import *
from tests.decoding.test_prior import test_a_short_block_mends_a_stale_prior


def test_boxcar_is_known_everywhere(tmp_path):
    write_block(continuous(), tmp_path / "block.npz")
    command = ["calibrate", f"{tmp_path}/block.npz", "--out", f"{tmp_path}/out.npz", "--json"]
    own = ["--method", "boxcar", "--window-bins", "6"]
    facts = json.loads(CliRunner().invoke(build_app(("calibrate",)), command + own).stdout)
    assert (facts["method"], facts["chosen"]["window_bins"]) == ("boxcar", 6)
    assert FitRequest(blocks=["a"], method="boxcar", window_bins=6).window_bins == 6
    (form,) = (method for method in describe_methods() if method["name"] == "boxcar")
    assert "window_bins" in [option["name"] for option in form["options"]]
"""


@pytest.mark.long
def test_the_documented_method_needs_one_file_and_one_line(tmp_path):
    page = (ROOT / "docs/adding-a-method.md").read_text()
    (source,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    (line,) = re.findall(r"add the line `(.*?)`", page)
    for folder in ("decoder_server", "tests/decoding", "benchmarks"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    methods = tmp_path / "decoder_server/decoding/methods"
    (methods / "boxcar.py").write_text(source)
    table = (methods / "table.py").read_text().replace("import gru", "import boxcar, gru")
    (methods / "table.py").write_text(table.replace("    gru.", f"    {line}\n    gru."))
    (tmp_path / "test_it.py").write_text(_ITS_TESTS)

    command = [sys.executable, "-m", "pytest", "-q", "-k", "boxcar", "test_it.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert int(re.search(r"(\d+) passed", done.stdout)[1]) > 10
