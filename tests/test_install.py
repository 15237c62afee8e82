"""The demo runs from a wheel and from a git URL, outside the checkout and with no extras."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support import ROOT, need

OFFLINE = ["--quiet", "--no-index", "--no-deps", "--no-build-isolation"]


def call(*args, **options):
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(list(map(str, args)), capture_output=True, text=True, env=env, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def undeclared_modules():
    """What is installed here, and would not come with a plain `pip install`."""
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    declared = {"decoder-server"}
    while wanted:
        requirement = Requirement(wanted.pop())
        name, marker = canonicalize_name(requirement.name), requirement.marker
        if name not in declared and (not marker or marker.evaluate({"extra": ""})):
            declared.add(name)
            wanted += metadata.requires(name) or []
    return [
        module
        for module, owners in metadata.packages_distributions().items()
        if not declared & set(map(canonicalize_name, owners))
    ]


def demo_from(source, folder, hidden):
    """Install into a new environment, which borrows the declared dependencies from this one."""
    venv.create(folder, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", {"base": folder, "platbase": folder})
    packages, python = Path(paths["purelib"]), Path(paths["scripts"], "python")
    borrow = sysconfig.get_path("purelib")
    (packages / "borrowed.pth").write_text(f"{borrow}\n")
    call(python, "-m", "pip", "install", *OFFLINE, "--ignore-installed", "--no-compile", source)
    hide = f"import sys; sys.modules.update(dict.fromkeys({hidden!r}))"
    (packages / "borrowed.pth").write_text(f"{borrow}\n{hide}\n")

    assert (packages / "decoder_server/web/index.html").is_file()
    assert (packages / "decoder_client/py.typed").is_file()
    (empty := folder / "empty").mkdir()
    command = [Path(paths["scripts"], "decoder-server"), "demo", "--headless", "--json"]
    scores = json.loads(call(*command, "--trials", 4, "--seed", 7, cwd=empty))
    assert not list(empty.iterdir())
    return scores


@pytest.mark.long
def test_a_wheel_and_a_git_url_give_the_same_demo(tmp_path):
    need(shutil.which("git"), "git")
    # A copy, so that work not yet committed is tested, and files that git ignores are not.
    repository = tmp_path / "repository"
    for name in ("decoder_server", "clients/python"):
        shutil.copytree(ROOT / name, repository / name)
    for path in (*ROOT.glob("*.md"), *ROOT.glob("LICENSE*"), ROOT / "pyproject.toml"):
        shutil.copy(path, repository)
    shutil.copy(ROOT / ".gitignore", repository)
    author = ["-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=0"]
    for step in (["init"], ["add", "."], [*author, "commit", "-m", "Copy"]):
        call("git", *step, cwd=repository)
    call(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=repository)

    (wheel,), hidden = tmp_path.glob("*.whl"), undeclared_modules()
    assert {"pytest", "matplotlib", "jax"} <= set(hidden)
    from_wheel = demo_from(wheel, tmp_path / "wheel", hidden)
    assert (from_wheel["trials"], from_wheel["success_rate"]) == (4, 1)
    assert demo_from(f"git+{repository.as_uri()}", tmp_path / "git", hidden) == from_wheel
