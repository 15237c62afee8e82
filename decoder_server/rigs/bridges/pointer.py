"""The decoded velocity and click, as the operating system's pointer."""

import math
import os
from importlib.util import find_spec
from threading import Event
from typing import Any

import numpy as np

from decoder_client import Decoded, Subscriber, wire
from decoder_server.errors import UserError, require
from decoder_server.rigs.bridges.log import Log
from decoder_server.rigs.bridges.server import outputs

LONGEST_STEP_PX = 10_000  # wider than any desktop, and within what X11 can express


class Pointer:
    """Moves from wherever the pointer is, so a helper's mouse still works.

    A click is a press and a release at once. No button is ever held, so none can stick when
    the stream or this program ends.
    """

    def __init__(self, mouse: Any, pixels_per_unit: float) -> None:
        self._controller, self._button = mouse.Controller(), mouse.Button.left
        self._scale = pixels_per_unit * np.array([1.0, -1.0])  # a screen's y points down
        self._owed_px = np.zeros(2)  # what rounding left over; without it, slow moves are lost

    def follow(self, output: Decoded, bin_s: float) -> None:
        velocity = np.append(output.velocity, 0.0)[:2]
        wanted_px = self._owed_px + self._scale * velocity * bin_s
        wanted_px = wanted_px.clip(-LONGEST_STEP_PX, LONGEST_STEP_PX)
        step_px = wanted_px.round()
        self._owed_px = wanted_px - step_px
        try:
            if step_px.any():
                self._controller.move(int(step_px[0]), int(step_px[1]))
            if output.click:
                self._controller.click(self._button)
        except Exception as error:  # each desktop's library has errors of its own
            raise UserError(f"The desktop no longer takes pointer events: {error}") from None

    def let_go(self) -> None:
        self._owed_px = np.zeros(2)


def open_pointer(pixels_per_unit: float, log: Log) -> Pointer:
    if not (math.isfinite(pixels_per_unit) and pixels_per_unit > 0):
        raise UserError("--pixels-per-unit must be a number above 0.")
    try:
        mouse = require("pynput.mouse", "pointer", "The pointer bridge")
    except UserError:
        if not find_spec("pynput"):
            raise
        # pynput fails to import when it cannot reach a desktop.
        raise UserError(
            "There is no desktop whose pointer could be moved. Run this on the participant's "
            "computer; on Linux, in an X11 session with DISPLAY set."
        ) from None
    if os.environ.get("WAYLAND_DISPLAY"):
        log.say("Under Wayland the desktop's pointer will not follow. Log in to an X11 session.")
    return Pointer(mouse, pixels_per_unit)


def run(pointer: Pointer, subscriber: Subscriber, log: Log, stop: Event) -> None:
    for output in outputs(subscriber, log, stop):
        bin_s = subscriber.status.get("bin_s") or wire.DEFAULT_BIN_S
        if output is None:
            continue
        if not output.valid:
            pointer.let_go()
            log.state("pointer", f"Let go of the pointer ({output.reason}).")
        else:
            log.state("pointer", "Driving the pointer.")
            pointer.follow(output, bin_s)
            log.counts["clicks"] += bool(output.click)
