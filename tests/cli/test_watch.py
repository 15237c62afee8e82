import json
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from decoder_server.cli.watch import advise
from tests.rigs.bridges.rigs import Running, documented, free_ports
from tests.support import SLOW_BIN_S, run, toy_decoder, wait_for


@pytest.mark.long
def test_it_follows_a_rig_from_no_server_to_a_moving_cursor(start_server):
    address = f"tcp://127.0.0.1:{free_ports(1)[0]}"
    command = [*documented("docs/watch.md"), "--from", address]
    wide = os.environ | {"COLUMNS": "200"}
    with (
        Running(*command, env=wide) as log,
        Running(*command, env=wide | {"FORCE_COLOR": "1", "TERM": "xterm"}) as terminal,
    ):
        log.says(f"Waiting for a server at {address}")
        server = start_server("--publish", address)
        server.add_decoder(toy_decoder(bin_s=SLOW_BIN_S))
        source = server.publisher(bin_s=SLOW_BIN_S, source="[red]rig\x1b")
        source.counts([1, 2, 3])
        log.says("Last rejection .* 3 channels, but the decoder has 4")
        log.says("Messages arrive, but are rejected")

        source.counts([1, 2, 3, 4], seq=0)
        source.counts([1, 2, 3, 4], seq=3)
        with ThreadPoolExecutor() as pool:
            once = pool.submit(run, *command, "--json")
            wait_for(lambda: (source.counts([1, 2, 3, 4]), once.done())[1])
        view = json.loads(once.result().stdout)
        assert (view["state"], view["channels"], view["bins"]["missing"]) == ("decoding", 4, 2)
        assert view["output_hz"] > 0 and len(view["velocity"]) == 2
        for watcher in (log, terminal):
            for row in (r"from \[red\]rig\?", "4, in 10000 ms bins", "2 bins missing"):
                watcher.says(row)
            watcher.stop()


@pytest.mark.parametrize(
    ("state", "rejected", "rejecting", "still", "advice"),
    [
        ("waiting", 0, False, False, "No bin has arrived"),
        ("waiting", 3, False, False, "are rejected"),
        ("stalled", 9, False, False, "stopped arriving"),
        ("stalled", 9, True, False, "are rejected"),
        ("no_decoder", 9, False, False, "no decoder is active"),
        ("stopped", 9, True, False, "stop switch"),
        ("decoding", 9, False, True, "velocity is zero"),
        ("decoding", 9, True, False, "Outputs are going out"),
    ],
)
def test_the_advice_names_the_first_obstacle(state, rejected, rejecting, still, advice):
    assert advice in advise({"state": state, "bins": {"rejected": rejected}}, rejecting, still)


def test_late_bins_come_before_a_velocity_of_zero():
    assert "too late" in advise({"state": "decoding"}, rejecting=False, still=True, late=True)
