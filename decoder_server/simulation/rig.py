"""The subject and the task, wired to a server as a real rig would be."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Any, Self

import numpy as np

from decoder_client import Decoded, Subscriber
from decoder_server.errors import UserError
from decoder_server.simulation.connection import SOURCE, join
from decoder_server.simulation.pacing import Metronome
from decoder_server.simulation.subject import Subject
from decoder_server.simulation.task import CenterOut, Scene, Vector

PATIENCE_S = 2.0  # without output, before the rig says so
ANSWER_S = 30.0
_LASTING = ("trial", "phase", "target", "radius", "success", "position", "click")


class Rig:
    """Connects to a server's `listen` and `publish` addresses, waiting up to `timeout_s`.

    With `in_step`, each bin waits for its answer instead of the clock. That is faster than real
    time, and a seed then always gives the same run. `say` is given notes for the experimenter.
    """

    def __init__(
        self,
        listen: str,
        publish: str,
        subject: Subject,
        task: CenterOut | None = None,
        *,
        in_step: bool = False,
        keys: str | Path | None = None,
        timeout_s: float | None = 10.0,
        say: Callable[[str], None] = lambda text: None,
    ) -> None:
        self.subject, self.in_step, self.say = subject, in_step, say
        self.task = task or CenterOut(subject.dims, bin_s=subject.bin_s)
        if (self.task.dims, self.task.bin_s) != (subject.dims, subject.bin_s):
            raise UserError("The subject and the task need the same dims and bin_s.")
        self.assisted = False  # whether the newest trial had any assist
        self.after_bin: Callable[[int], None] = lambda bins: None  # given the count so far
        self._trials = self.task.run(self._show, subject.seed)
        self._clock = Metronome(subject.bin_s)
        self._still_bins = 0
        with ExitStack() as stack:
            self._outputs = stack.enter_context(Subscriber(publish, keys=keys, timeout_s=timeout_s))
            if self.status.get("task"):
                raise UserError(
                    "The server is running a task of its own. Stop it, or have the subject do that "
                    "one: simulate --follow."
                )
            self._inputs = stack.enter_context(
                join(listen, self.status, subject.bin_s, keys, timeout_s)
            )
            # Task keys hold until changed, and the next source must not inherit these.
            stack.callback(self._inputs.task, **dict.fromkeys(_LASTING), source=SOURCE)
            self.close = stack.pop_all().close

    @property
    def status(self) -> dict[str, Any]:
        """The server's newest `status` message."""
        return self._outputs.status

    def run(self, trials: int) -> list[bool]:
        """Perform some trials, and give the task's verdict on each."""
        return list(islice(self._trials, trials))

    def pause(self, seconds: float) -> None:
        """Wait between trials. In real time the bins keep coming, as a brain does not pause."""
        if self.in_step:
            return time.sleep(seconds)
        center = np.zeros(self.task.dims)
        for _ in range(round(seconds / self.task.bin_s)):
            self._show({"trial": None, "phase": "rest", "position": center, "recenter": center})

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _show(self, scene: Scene) -> Vector:
        # The name keeps this task's events from being taken for another source's.
        self._inputs.task(**scene, source=SOURCE)
        seq = self._inputs.counts(self.subject.step(scene))
        output = self._outputs.answer(seq, ANSWER_S) if self.in_step else self._newest()
        self.after_bin(seq + 1)
        if output is None:
            return np.asarray(scene["position"])
        if (dims := len(output.position)) != self.task.dims:
            raise UserError(
                f"The server's cursor has {dims} dimensions, and the task {self.task.dims}. "
                f"Simulate with --dims {dims}, or deactivate the decoder."
            )
        self.assisted = scene["phase"] != "hold" and (self.assisted or output.assist > 0)
        return output.position

    def _newest(self) -> Decoded | None:
        """Wait for the end of this bin, and take what has come."""
        self._clock.wait()
        output, patience = self._outputs.latest(0), round(PATIENCE_S / self.task.bin_s)
        moving = output is not None and output.valid
        if moving and self._still_bins >= patience:
            self.say("The server is moving the cursor.")
        self._still_bins = 0 if moving else self._still_bins + 1
        if self._still_bins == patience:
            self.say(f"The cursor stands still. {self._diagnosis()}")
        return output

    def _diagnosis(self) -> str:
        if not self._inputs.connected:
            return "The server has gone; the subject carries on until it is back."
        if self.status["state"] == "stopped":
            return "The stop switch is on. Release it in the dashboard, or set stop to false."
        if self.status["state"] == "no_decoder":
            return (
                "There is no decoder yet. Set assist to 1, collect a block, fit a decoder, "
                "activate it and lower assist; or simulate with --calibrate, which does all that. "
                "To use the dashboard's guided calibration, simulate with --follow."
            )
        return str(self.status["last_error"] or "See the server's status.")
