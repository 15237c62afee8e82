"""A fit that cannot have its memory ends with a sentence."""

import subprocess
import sys

import numpy as np
import pytest

from decoder_server.blocks import Block, write_block
from decoder_server.decoding.calibration import calibrate
from decoder_server.decoding.fitting.memory import left_by_cgroups
from decoder_server.errors import UserError
from tests.decoding.cases import continuous

# The limit is set once all is imported, as the room that libraries take differs between machines.
_UNDER_A_LIMIT = """
import resource, sys, psutil, runpy
import decoder_server.cli.calibrate, decoder_server.decoding.calibration
kind, used = sys.argv.pop(1), psutil.Process().memory_info()
limit = (used.vms if kind == "RLIMIT_AS" else used.data) + int(sys.argv.pop(1))
resource.setrlimit(getattr(resource, kind), (limit, limit))
runpy.run_module("decoder_server", run_name="__main__")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize(
    ("kind", "room_mb", "sentence"),
    [
        ("RLIMIT_AS", 250, "GB is free to it. Shrink it with a shorter --history-s"),
        ("RLIMIT_DATA", 250, "GB is free to it. Shrink it with a shorter --history-s"),
        ("RLIMIT_AS", 70, "too little to begin a fit"),
    ],
)
def test_under_ulimit(kind, room_mb, sentence, tmp_path):
    rng = np.random.default_rng(0)
    counts = rng.integers(3, size=(5000, 256), dtype=np.uint8)
    write_block(Block(counts, 0.02, velocity=rng.normal(size=(5000, 2))), tmp_path / "block.npz")
    fit = ["calibrate", "block.npz", "--method", "wiener", "--out", "decoder.npz"]
    command = [sys.executable, "-c", _UNDER_A_LIMIT, kind, str(room_mb * 10**6), *fit]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode and "Traceback" not in done.stderr
    assert sentence in " ".join(done.stderr.split())


@pytest.mark.parametrize(
    ("line", "mount", "names"),
    [
        ("0::/lab/rig", "", ("memory.max", "memory.current", "inactive_file")),
        (
            "4:memory:/lab/rig",
            "memory",
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ),
    ],
    ids=["version 2", "version 1"],
)
def test_the_limit_of_an_outer_control_group_counts(line, mount, names, tmp_path):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"3:cpu:/other\n{line}\n")
    limit, usage, cache = names
    for group, most in (("lab", "1000"), ("lab/rig", "max")):
        (folder := tmp_path / "sys/fs/cgroup" / mount / group).mkdir(parents=True)
        (folder / limit).write_text(f"{most}\n")
        (folder / usage).write_text("700\n")
        (folder / "memory.stat").write_text(f"anon 500\n{cache} 150\n")
    assert list(left_by_cgroups(tmp_path)) == [450]


def test_memory_that_runs_out_midway():
    def allocate(fraction, step):
        np.empty(2**60 if fraction else 1, np.uint8)

    with pytest.raises(UserError, match="ran out of memory"):
        calibrate([continuous(n_bins=200)], progress=allocate)
