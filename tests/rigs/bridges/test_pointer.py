"""The pointer bridge, on a real X server with no screen."""

import os
import shutil
import subprocess
import sys

import pytest
import zmq

from decoder_client import wire
from tests.rigs.bridges.rigs import Running, documented, free_ports
from tests.support import SLOW_BIN_S, need, run, wait_for


class Desktop:
    """An X server's pointer, and the buttons that were pressed on its background."""

    def __init__(self, name):
        from Xlib import X, display

        self.name, self._display = name, display.Display(name)
        self._root = self._display.screen().root
        self._root.change_attributes(event_mask=X.ButtonPressMask | X.ButtonReleaseMask)
        self._words = {X.ButtonPress: "press", X.ButtonRelease: "release"}
        self._buttons = []

    def pointer(self):
        found = self._root.query_pointer()
        return found.root_x, found.root_y

    def put_pointer(self, x, y):
        self._root.warp_pointer(x, y)
        self._display.sync()

    def buttons(self):
        while self._display.pending_events():
            event = self._display.next_event()
            if event.type in self._words:
                self._buttons.append((self._words[event.type], event.root_x, event.root_y))
        return self._buttons

    def close(self):
        self._display.close()


@pytest.fixture
def desktop():
    need(shutil.which("Xvfb"), "Xvfb on PATH")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "800x600x24", "-nolisten", "tcp"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as xvfb:
        try:
            desktop = Desktop(f":{int(xvfb.stdout.readline())}")
            yield desktop
            desktop.close()
        finally:
            xvfb.terminate()


def bridge_to(address, desktop):
    options = ["--from", address, "--json"]
    environment = os.environ | {"DISPLAY": desktop.name}
    return Running(*documented("docs/pointer.md"), *options, env=environment)


def test_it_follows_a_server_until_the_stop(server, desktop):
    desktop.put_pointer(400, 300)
    server.control.settings(assist=1, assist_speed=0.2)
    with bridge_to(server.publish, desktop) as bridge, server.publisher(bin_s=SLOW_BIN_S) as source:
        source.task(trial=0, phase="reach", target=[600, 800])
        source.counts([0])
        wait_for(lambda: server.control.status()["bin_s"] == SLOW_BIN_S)
        bridge.says("Reading outputs")
        server.control.settings(stop=True)
        source.counts([0])
        bridge.says(r"Let go of the pointer \(stopped\)")
        desktop.put_pointer(400, 300)
        source.counts([0])
        wait_for(lambda: server.control.status()["bins"]["received"] == 3)
        server.control.settings(stop=False)
        for _ in range(5):
            source.counts([0])
        wait_for(lambda: desktop.pointer() == (400 + 30, 300 - 40))
        assert bridge.counters()["clicks"] == 0
    assert desktop.pointer() == (430, 260)


def test_slow_moves_add_up_and_only_a_valid_output_moves_or_clicks(desktop):
    """A stand-in sends what no server does: a velocity and a click that are not valid."""
    desktop.put_pointer(400, 300)
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger, socket.rcvtimeo = 0, 60_000
        port = socket.bind_to_random_port("tcp://127.0.0.1")

        def send(velocity, **more):
            output = dict.fromkeys(("velocity", "position", "raw_velocity"), velocity)
            output |= {"seq": 0, "t": None, "decoder": None, "run": "", "assist": 0, "valid": True}
            socket.send_multipart([wire.DECODED, wire.pack(output | more)])

        with bridge_to(f"tcp://127.0.0.1:{port}", desktop) as bridge:
            while socket.recv() != b"\x01" + wire.STATUS:
                pass
            socket.send_multipart([wire.STATUS, wire.pack({"bin_s": SLOW_BIN_S})])
            for _ in range(40):
                send([0.005, -0.002, 9.0])  # a quarter and a tenth of a pixel
            for reason in ("stopped", "late", "stalled", "ended"):
                send([1.0, 1.0, 1.0], valid=False, reason=reason, click=True)
            send([0.0, 0.0, 0.0], click=True)
            send([1e30, 0.0, 0.0])
            wait_for(lambda: desktop.pointer() == (799, 304))
            assert desktop.buttons() == [("press", 410, 304), ("release", 410, 304)]
            assert bridge.counters()["clicks"] == 1


def test_with_no_desktop_or_a_bad_scale_it_says_so():
    need(sys.platform == "linux", "Linux, where DISPLAY names the desktop")
    options = ["bridge", "pointer", "--from", f"tcp://127.0.0.1:{free_ports(1)[0]}"]
    done = run(*options, check=False, env=os.environ | {"DISPLAY": ""})
    assert done.returncode and "no desktop" in done.stderr
    done = run(*options, "--pixels-per-unit", "nan", check=False)
    assert done.returncode and "above 0" in done.stderr
