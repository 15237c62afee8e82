"""Install the client alone under the oldest Python here that it supports, and use it.

.ci/oldest-client [PYTHON]

It downloads the client's dependencies, so CI runs it and `make test` does not.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support import ROOT, SLOW_BIN_S, Server, run, toy_decoder

OLDEST_MINOR = 8

RIG = """
import importlib.util, sys
from decoder_client import Control, Publisher, SceneSubscriber, Subscriber

url, listen, publish, keys, bin_s = sys.argv[1:]
assert not any(map(importlib.util.find_spec, ["decoder_server", "scipy", "pydantic"]))
with Control(url) as control, Publisher(listen, bin_s=float(bin_s), keys=keys) as source:
    with Subscriber(publish, keys=keys) as outputs, SceneSubscriber(publish, keys=keys) as scenes:
        control.start_task("center-out")
        seq = source.counts([1, 2, 3, 4], t=0.5, channels=["ch0", "ch1", "ch2", "ch3"])
        output = outputs.answer(seq)
        assert output.valid and output.t == 0.5 and output.velocity.shape == (2,)
        assert scenes.answer(seq)["kind"] == "center-out"
        control.stop_task()
        source.task(recenter=output.position * 0)
        source.counts([0.5, 0, 0, 0])
        assert source.flush() and not source.rejected and outputs.latest(10).seq == 1
print("The client works alone on Python", sys.version.split()[0])
"""


def oldest_python():
    """On the PATH, or among pyenv's."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    for minor in range(OLDEST_MINOR, sys.version_info.minor):
        name = f"python3.{minor}"
        for python in filter(None, [shutil.which(name), *pyenv.glob(f"versions/*/bin/{name}")]):
            # A shim may lead nowhere, and Debian ships ensurepip apart.
            probe = subprocess.run([python, "-c", "import ensurepip"], capture_output=True)
            if probe.returncode == 0:
                return python
    return sys.executable


def main(python=None):
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    with TemporaryDirectory() as name:
        folder = Path(name)

        def call(*command):
            subprocess.run(list(map(str, command)), check=True, cwd=folder, env=env)

        call(python or oldest_python(), "-m", "venv", "venv")
        own = folder / "venv" / ("Scripts" if os.name == "nt" else "bin") / "python"
        install = ["install", "--quiet", "--disable-pip-version-check", "--no-compile"]
        call(own, "-m", "pip", *install, ROOT / "clients" / "python")
        run("keys", keys := folder / "keys")
        server = Server(folder / "data", "--keys", keys)
        try:
            server.add_decoder(toy_decoder(bin_s=SLOW_BIN_S))
            call(own, "-c", RIG, server.url, server.listen, server.publish, keys, SLOW_BIN_S)
        finally:
            server.stop()


if __name__ == "__main__":
    main(*sys.argv[1:])
