import re
import subprocess
import sys

import pytest

from tests.support import ROOT


@pytest.mark.long
def test_the_closed_loop_example_calibrates_and_scores_a_grid(server):
    command = [sys.executable, ROOT / "examples" / "closed_loop.py", server.url]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert float(re.search(r"(\S+) bit/s", done.stdout)[1]) > 2
