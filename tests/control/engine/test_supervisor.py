"""An engine that dies or hangs is replaced."""

import json
import signal

import numpy as np
import psutil
import pytest

from decoder_server.blocks import read_block
from tests.support import outputs, run, toy_decoder, wait_for

COUNTS = [1, 0, 2, 1]
FREE = ["--port", 0, "--listen", "tcp://127.0.0.1:*", "--publish", "tcp://127.0.0.1:*"]


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP], ids=["dead", "hung"])
@pytest.mark.long
def test_the_engine_is_restarted_as_it_was(server, tmp_path, how):
    control = server.control
    decoder = server.add_decoder(toy_decoder(keep=0))
    control.settings(gain=3)
    block = control.start_block()["id"]
    publisher, subscriber = server.publisher(), server.subscriber()
    publisher.task(trial=4, target=[1, 1])
    publisher.counts(COUNTS)
    (before,) = outputs(subscriber, 1)
    status = wait_for(lambda: (s := control.status())["position"] != [0, 0] and s)

    psutil.Process(status["engine_pid"]).send_signal(how)
    control.settings(speed_limit=1e6)  # it waits for the new engine
    subscriber = server.subscriber()
    server.publisher().counts(COUNTS, seq=100)
    (after,) = outputs(subscriber, 1)
    assert after.run != before.run and after.decoder == decoder["id"]
    np.testing.assert_allclose(after.velocity, before.velocity)
    np.testing.assert_allclose(after.position, 2 * before.position)
    status = control.status()
    assert status["bins"]["missing"] == 99
    assert psutil.Process(status["engine_pid"]).nice() == psutil.Process().nice()
    assert status["restarts"] == 1 and "started again" in status["last_error"]

    control.stop_block(block)
    recorded = read_block(journal := server.data_dir / "blocks" / f"{block}.journal")
    assert recorded.seq.tolist() == [0, 100] and recorded.trial.tolist() == [4, 4]
    assert json.loads(run("verify", journal, "--json").stdout)["outputs"] == 2
