"""The short way in from Python, and the command's help."""

import re
import subprocess
import sys

import pytest

import decoder_server
from tests.support import ROOT, run


def python(*args, **options):
    done = subprocess.run([sys.executable, *args], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_each_short_name_exists_and_is_in_the_manual():
    manual = (ROOT / "docs" / "python.md").read_text()
    for name in decoder_server.__all__:
        assert callable(getattr(decoder_server, name)) and re.search(f"`{name}[(`]", manual)
    with pytest.raises(AttributeError):
        _ = decoder_server.nothing


def test_importing_the_package_loads_nothing_else():
    loaded = python("-c", "import sys, decoder_server; print(*sys.modules)").split()
    assert [name for name in loaded if name.startswith(("numpy", "decoder_server."))] == []


def test_the_offline_example_scores_and_plots(tmp_path):
    said = python(ROOT / "examples" / "offline_analysis.py", cwd=tmp_path)
    assert float(re.search(r"R²: (\S+)", said)[1]) > 0.5
    assert (tmp_path / "velocity.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("command", [["calibrate"], ["bridge", "udp"]])
def test_help_shows_no_type_after_a_flag(command):
    text = run(*command, "--help").stdout
    assert "--json" in text and not re.search("<bool|BOOL", text)
