"""A calibration block with no server: the subject moves a hand instead of a cursor."""

from collections import deque
from itertools import islice

import numpy as np

from decoder_server.blocks.block import Array, Block
from decoder_server.errors import UserError
from decoder_server.simulation.subject import Subject
from decoder_server.simulation.task import CenterOut, Scene

HAND_LAG_S = 0.1  # from cortex to movement
HAND_SPEED = 80.0  # mm/s at full effort


def simulated_block(
    trials: int = 40,
    subject: Subject | None = None,
    *,
    click: bool = False,
    rest_s: float = CenterOut.rest_s,
) -> Block:
    """Center-out reaches by hand. Give the same subject again for more of the same session.

    With `click`, the subject is asked to click on each target. Each trial ends in `rest_s` of rest.
    """
    if trials < 1:
        raise UserError(f"A block needs at least one trial; got {trials}.")
    actor = subject or Subject()
    task = CenterOut(actor.dims, bin_s=actor.bin_s, rest_s=rest_s, click=click)
    commands = deque([np.zeros(task.dims)] * round(HAND_LAG_S / task.bin_s))
    rows: list[Scene] = []

    def show(scene: Scene) -> Array:
        counts = actor.step(scene)
        commands.append(HAND_SPEED * actor.intent)
        velocity = commands.popleft()
        rows.append(scene | {"counts": counts.astype(np.uint16), "velocity": velocity})
        return np.asarray(scene["position"] + velocity * task.bin_s)

    def column(name: str, unknown: object = np.nan) -> Array:
        return np.array([unknown if row[name] is None else row[name] for row in rows])

    list(islice(task.run(show, actor.seed), trials))
    return Block(
        column("counts"),
        task.bin_s,
        position=column("position"),
        velocity=column("velocity"),
        target=column("target", np.full(task.dims, np.nan)),
        trial=column("trial"),
        phase=column("phase"),
        radius=column("radius"),
        success=column("success"),
        click=column("click") if click else None,
    )
