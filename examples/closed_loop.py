"""From no decoder to a scored grid task: python closed_loop.py [URL]

Start `decoder-server serve` first, and open its /screen to watch. A simulated subject stands in for
yours. Like a real rig, it only sends counts and looks at the scenes.
"""

import sys

from decoder_client import Control
from decoder_server.simulation import Participant, Subject

with Control(*sys.argv[1:2]) as control:
    status = control.status()
    # In step, trials go as fast as the server answers. Without it they go in real time.
    with Participant(status["listen"], status["publish"], Subject(seed=0), in_step=True) as subject:
        id = control.start_calibration(click=True)["id"]
        subject.play(until=lambda: control.calibration(id)["state"] != "running")
        calibration = control.calibration(id)
        print(*calibration["notes"], calibration["message"], sep="\n")
        if calibration["state"] != "done":
            sys.exit(1)

        block = control.start_task("grid", select="click", trials=20, record=True)["block"]
        subject.play(until=lambda: control.status()["task"] is None)

    scores = control.scores(block)
    print(f"Grid: {scores['success_rate']:.0%} right, {scores['bit_rate']:.2f} bit/s")
