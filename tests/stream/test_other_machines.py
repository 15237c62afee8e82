"""What goes wrong on Windows and macOS, as far as Linux can show it."""

import subprocess
import sys

from tests.support import run

CHILD = """
import sys, threading
from decoder_server.lifeline import when_parent_ends
when_parent_ends((ended := threading.Event()).set)
print(repr(sys.stdin.read()), ended.is_set(), flush=True)  # as a library that is loading may
ended.wait()
"""

KEYS = """
import asyncio, sys, threading, zmq
from decoder_client import Subscriber, wire
from decoder_server.stream.sockets import EngineOptions, Sockets

def proactor(*_):
    raise NotImplementedError("as Windows' event loop says")

asyncio.SelectorEventLoop.add_reader = proactor
keys, free = sys.argv[1], "tcp://127.0.0.1:*"
sockets = Sockets(zmq.Context.instance(), EngineOptions(free, free, keys=keys))
options = {"keys": keys, "timeout_s": 30}
client = threading.Thread(target=lambda: print(Subscriber(sockets.addresses[1], **options).status))
client.start()
while client.is_alive():
    if sockets.greet():
        sockets.publish(wire.STATUS, wire.pack({"state": "admitted"}))
    client.join(0.01)
sockets.close()
"""


def test_a_child_follows_its_parent_and_leaves_standard_input_free():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", CHILD], **pipes) as child:
        assert child.stdout.readline() == "'' False\n"
        child.stdin.close()
        assert child.wait(30) == 0


def test_keys_admit_a_client_with_no_event_loop(tmp_path):
    run("keys", keys := tmp_path / "keys")
    done = subprocess.run([sys.executable, "-c", KEYS, keys], capture_output=True, timeout=60)
    assert b"admitted" in done.stdout, done.stderr
