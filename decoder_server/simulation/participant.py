"""A subject in front of the server's own screen: it sends counts, reads scenes, and no more."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from decoder_client import SceneSubscriber, Subscriber
from decoder_server.errors import UserError
from decoder_server.simulation.connection import join
from decoder_server.simulation.pacing import Metronome
from decoder_server.simulation.subject import Subject
from decoder_server.simulation.task import Scene

ANSWER_S = 1.0  # in step, a scene that takes longer means that the task has ended
AFTERIMAGE_S = 0.5  # in real time, likewise
ASK_BINS = 10  # between two calls of `until`, while nothing goes on


class Participant:
    """Does whatever built-in task or guided calibration the server runs, and otherwise rests.

    With `in_step`, trials go as fast as the server answers. Rest still goes by the clock, so
    `subject.time_s` counts the waits for fits as a real subject would sit through them.
    """

    def __init__(
        self,
        listen: str,
        publish: str,
        subject: Subject,
        *,
        in_step: bool = False,
        keys: str | Path | None = None,
        timeout_s: float | None = 10.0,
    ) -> None:
        self.subject, self.in_step = subject, in_step
        self.scene: Scene = {}  # the newest; empty while no task runs
        self.view: Callable[[Scene], Scene] = lambda scene: scene  # what the subject acts on
        self._clock = Metronome(subject.bin_s)
        self._blank_s = 0.0
        with Subscriber(publish, keys=keys, timeout_s=timeout_s) as outputs:
            status = outputs.status
        with ExitStack() as stack:
            scenes = SceneSubscriber(publish, keys=keys, timeout_s=timeout_s)
            self._scenes = stack.enter_context(scenes)
            self._inputs = stack.enter_context(join(listen, status, subject.bin_s, keys, timeout_s))
            self.close = stack.pop_all().close

    def step(self) -> None:
        """Send one bin, and look at the screen."""
        if self.scene and (dims := len(self.scene["position"])) != self.subject.dims:
            raise UserError(
                f"The task has {dims} dimensions, and the subject {self.subject.dims}. "
                f"Simulate with --dims {dims}."
            )
        seq = self._inputs.counts(self.subject.step(self.view(self.scene)))
        if self.in_step and self._in_trial:
            self.scene = self._scenes.answer(seq, ANSWER_S) or {}
            return
        self._clock.wait()
        scene = self._scenes.latest(0)
        self._blank_s = 0.0 if scene else self._blank_s + self.subject.bin_s
        self.scene = scene or (self.scene if self._blank_s < AFTERIMAGE_S else {})

    def play(self, until: Callable[[], object]) -> None:
        """Go on until a condition holds. It is asked only outside trials, so it may be slow."""
        while True:
            for _ in range(ASK_BINS):
                self.step()
            if not self._in_trial and until():
                return

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def _in_trial(self) -> bool:
        return self.scene.get("trial") is not None and self.scene["paused"] != "stopped"
