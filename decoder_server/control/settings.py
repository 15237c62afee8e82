"""The live settings, and the stop switch among them."""

import threading
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from pydantic import ValidationError

from decoder_server.control.engine.supervisor import Supervisor
from decoder_server.control.models.common import explain
from decoder_server.control.models.stream import SettingsModel
from decoder_server.control.storage.state import State
from decoder_server.errors import UserError
from decoder_server.stream.settings import Settings

_RAMP = {"assist", "assist_ramp_trials"}


class LiveSettings:
    """The engine takes each change first, so what it refuses is never stored.

    The stop switch lives in memory that the engine shares, and no other change can put it off.
    """

    def __init__(self, engine: Supervisor, state: State, stopped: bool) -> None:
        self.stops = 0  # how often the switch was pressed
        self._engine, self._state = engine, state
        self._changing = threading.Lock()
        self._switching = threading.Lock()  # never held while anything is awaited
        try:
            self._values = _checked(asdict(Settings()) | state.stored.settings)
        except UserError as error:
            raise UserError(f"{state.path} cannot be used: {error}") from error
        engine.stopped = stopped or self._values.stop
        self._send(self.values, restart_ramp=True)
        self._store()

    @property
    def values(self) -> Settings:
        return replace(self._values, stop=self._engine.stopped)

    def with_changes(self, changes: Mapping[str, Any]) -> Settings:
        """What the settings would be. It raises for values that no engine would take."""
        return _checked(asdict(self.values) | dict(changes))

    def stop(self) -> None:
        """It waits for no request, engine or disk, so the event loop may call it."""
        with self._switching:
            self.stops += 1
            if not self._engine.stopped:
                self._engine.stopped = True
                self._store()

    def change(self, changes: Mapping[str, Any], stops_seen: int | None = None) -> Settings:
        """`stops_seen` is `stops` as it was when this was asked for: a later stop stands."""
        stops_seen = self.stops if stops_seen is None else stops_seen
        if changes.get("stop"):
            self.stop()
        with self._changing:
            values = replace(self.with_changes(changes), stop=self._engine.stopped)
            if changes.keys() - {"stop"}:
                self._send(values, restart_ramp=bool(_RAMP & changes.keys()))
                self._values = values
            try:
                if changes.get("stop") is False:
                    self._release(stops_seen)
            finally:
                with self._switching:
                    self._store()
        self._state.flush()
        return self.values

    def _release(self, stops_seen: int) -> None:
        with self._switching:
            if self.stops != stops_seen or not self._engine.stopped:
                return
            self._engine.stopped = False
        try:
            self._send(self.values, restart_ramp=False)
        except UserError:
            self._engine.stopped = True
            raise

    def _send(self, values: Settings, restart_ramp: bool) -> None:
        self._engine.call("settings", values=asdict(values), restart_ramp=restart_ramp)

    def _store(self) -> None:
        self._state.update(settings=asdict(self.values))


def _checked(settings: dict[str, Any]) -> Settings:
    try:
        values = Settings(**SettingsModel.model_validate(settings).model_dump())
    except ValidationError as error:
        raise UserError(explain(error.errors())) from None
    bounds, center = values.bounds, values.center
    if bounds and not all(len(pair) == 2 and pair[0] < pair[1] for pair in bounds):
        raise UserError("bounds needs [low, high] for each axis, with low under high.")
    if bounds and center and len(bounds) != len(center):
        raise UserError(f"bounds has {len(bounds)} dimensions, but center has {len(center)}.")
    return values
