"""A simulated subject who sends only counts, while the test's own thread works the page."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from decoder_server.simulation import Participant, Subject


@contextmanager
def playing(server, in_step=True, **traits):
    """It does whatever task the server runs, until the block ends."""
    over = threading.Event()

    def play():
        while not over.is_set():
            player.step()

    subject = Subject(0, **traits)
    with (
        Participant(server.listen, server.publish, subject, in_step=in_step) as player,
        ThreadPoolExecutor(1) as thread,
    ):
        played = thread.submit(play)
        try:
            yield player
        finally:
            over.set()
            played.result()
