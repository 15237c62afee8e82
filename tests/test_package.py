"""The short way in from Python, and the command's help."""

import re
import subprocess
import sys
from importlib import import_module

import pytest

import decoder_server
from decoder_server.moved import MOVED, new_path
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
    heavy = [name for name in loaded if name.startswith(("numpy", "decoder_server."))]
    assert heavy == ["decoder_server.moved"]


def test_an_old_import_path_gives_the_module_itself():
    for old in [*MOVED, "stream.bridges.udp", "blocks.mat.read"]:
        name = f"decoder_server.{old}"
        assert import_module(name) is import_module(new_path(name))
    with pytest.raises(ImportError):
        import_module("decoder_server.stream.bridges.nothing")


@pytest.mark.long
def test_the_offline_example_scores_and_plots(tmp_path):
    said = python(ROOT / "examples" / "offline_analysis.py", cwd=tmp_path)
    assert float(re.search(r"R²: (\S+)", said)[1]) > 0.5
    assert (tmp_path / "velocity.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("command", [["calibrate"], ["bridge", "udp"]])
def test_help_shows_no_type_after_a_flag(command):
    text = run(*command, "--help").stdout
    assert "--json" in text and not re.search("<bool|BOOL", text)
