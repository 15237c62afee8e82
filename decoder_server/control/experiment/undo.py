"""Put back the decoder and the settings that a calibration borrowed, even after a crash."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ValidationError

from decoder_server.control.experiment.parts import Parts
from decoder_server.control.storage.folder import read_json, write_json
from decoder_server.control.storage.state import State
from decoder_server.errors import UserError


class Undo(BaseModel):
    decoder: str | None
    history: list[str]  # what a rollback goes back to
    settings: dict[str, Any]  # only those that the calibration changes: never the stop switch

    @classmethod
    def keep(cls, parts: Parts, settings: Iterable[str]) -> Self:
        """Note how things stand, on the disk too."""
        values = {key: getattr(parts.settings.values, key) for key in settings}
        history = parts.state.stored.history
        undo = cls(decoder=parts.decoders.active_id, history=history, settings=values)
        write_json(_path(parts.state), undo.model_dump())
        return undo

    def apply(self, parts: Parts) -> list[str]:
        """Gives a sentence for anything that could not be put back."""
        problems = []
        try:
            parts.decoders.swap(self.decoder, self.history)
        except UserError as error:
            problems.append(f"The decoder from before could not be put back. {error}")
            with suppress(UserError):
                parts.decoders.swap(None, self._history_after())
        try:
            parts.settings.change(self.settings)
        except UserError as error:
            return [*problems, f"The settings from before could not be put back. {error}"]
        discard(parts.state)
        return problems

    def commit(self, parts: Parts, settings: Iterable[str]) -> None:
        """Keep the new decoder, one rollback from the old one, and put back only `settings`."""
        parts.decoders.swap(parts.decoders.active_id, self._history_after())
        parts.settings.change({key: self.settings[key] for key in settings})
        discard(parts.state)

    def _history_after(self) -> list[str]:
        return [*self.history, self.decoder] if self.decoder else self.history


def recover(state: State) -> str | None:
    """Undo a calibration that the last server died in, and say so. `discard` once that is saved."""
    if not (path := _path(state)).exists():
        return None
    cut_off = "The last run ended in the middle of a guided calibration."
    try:
        undo = Undo.model_validate(read_json(path))
    except (UserError, ValidationError):
        return f"{cut_off} Check the active decoder and the settings, above all assist."
    settings = state.stored.settings | undo.settings
    state.update(active=undo.decoder, history=undo.history, settings=settings)
    return f"{cut_off} The decoder and the settings from before it are back."


def discard(state: State) -> None:
    with suppress(OSError):
        _path(state).unlink()


def _path(state: State) -> Path:
    return state.path.with_name("calibrating.json")
