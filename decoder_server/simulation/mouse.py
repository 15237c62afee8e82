"""A visitor's mouse as the will of the simulated subject."""

from decoder_server.simulation.task import Scene

NEAR = 0.12  # of the extent: the subject slows down as for a target of this radius


class Mouse:
    DELAY_S = 0.04  # for the subject, since the visitor brings a reaction time of their own

    def __init__(self) -> None:
        self.move(None, False)

    def move(self, position: list[float] | None, down: bool) -> None:
        """`position` is in the workspace, or None while the pointer is off the screen."""
        self._position, self._down = position, down

    def view(self, scene: Scene) -> Scene:
        """The subject reaches for the pointer, and clicks with its button. It sees no target."""
        if not scene or (position := self._position) is None:
            return {}
        aim = {"target": position, "position": scene["position"], "radius": NEAR * scene["extent"]}
        return aim | {"phase": "reach", "click": self._down}
