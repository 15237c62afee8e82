"""The experimenter's part with a Participant: a guided calibration, and a scored task."""

from collections.abc import Callable
from typing import Any

from decoder_client import Control
from decoder_server.errors import UserError
from decoder_server.simulation.participant import Participant


def calibrate(
    participant: Participant,
    control: Control,
    say: Callable[[str], None] = lambda text: None,
    **options: Any,
) -> dict[str, Any]:
    """Gives the finished calibration's card, and says each round's score. Raises if it fails."""
    card: dict[str, Any] = control.start_calibration(dims=participant.subject.dims, **options)

    def ended() -> bool:
        said = len(card["notes"])
        card.update(control.calibration(card["id"]))
        for note in card["notes"][said:]:
            say(note)
        return bool(card["state"] != "running")

    participant.play(ended)
    if card["state"] != "done":
        raise UserError(f"The calibration gave no decoder. {card['message']}")
    return card


def scored(participant: Participant, control: Control, **task: Any) -> dict[str, Any]:
    """Run a built-in task to its end, and give its block's scores."""
    block = control.start_task(record=True, **task)["block"]
    participant.play(lambda: control.status()["task"] is None)
    scores: dict[str, Any] = control.scores(block)
    return scores
