"""The server's decoders, which of them is active, and the settings. All survive a restart."""

import threading
from dataclasses import asdict
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from decoder_server.control.engine.supervisor import Supervisor
from decoder_server.control.errors import Conflict, Refusal
from decoder_server.control.models.common import explain, fits
from decoder_server.control.models.decoders import DecoderInfo
from decoder_server.control.models.stream import SettingsModel
from decoder_server.control.storage.folder import Json, Shelf, read_json, write_json
from decoder_server.control.storage.listings import decoder_card
from decoder_server.decoding.decoder import Decoder, load_decoder, save_decoder
from decoder_server.decoding.integrity import ID
from decoder_server.errors import UserError
from decoder_server.stream.settings import Settings

MAX_HISTORY = 1000


class Decoders:
    """The engine takes each change first, so what it refuses is never stored."""

    def __init__(self, folder: Path, engine: Supervisor) -> None:
        self.shelf = Shelf(folder / "decoders", "decoder", (".npz",))
        self.problems = self.shelf.load(_true_card)
        self.active: Decoder | None = None
        self.settings: Json = asdict(Settings())
        self.unsaved: str | None = None  # why the state on disk is behind
        self.revision = 0
        self._history: list[str] = []  # those that were active before, oldest first
        self._state, self._engine = folder / "state.json", engine
        self._lock = threading.RLock()

    def resume(self, file: Path | None) -> None:
        """Carry on from the stored state, with the decoder in `file` if one is given."""
        stored = read_json(self._state) if self._state.exists() else {}
        given = self.add(load_decoder(file), file.stem)["id"] if file else None
        try:
            self.settings = _checked(self.settings | stored.get("settings", {}))
            self._history = [str(id) for id in stored.get("history", [])]
        except (UserError, TypeError) as error:
            raise UserError(f"{self._state} cannot be used: {error}") from error
        self._engine.call("settings", values=self.settings, restart_ramp=True)
        last = str(stored.get("active") or "")
        if given and last != given and last in self.shelf:
            self._history.append(last)
        if not given and ID.fullmatch(last) and last not in self.shelf:
            # Either it will not load, which stops the start, or the user has moved it away.
            if (path := self.shelf.folder / f"{last}.npz").exists():
                load_decoder(path)
            self.problems.append(f"The active decoder's file, {path}, is gone.")
        elif given or last in self.shelf:
            try:
                self.activate(given or last)
            except Conflict as error:
                raise UserError(f"{error} They are stored in {self._state}.") from error

    def card(self, id: str) -> Json:
        active = self.active
        return self.shelf.card(id) | {"active": active is not None and active.id == id}

    def cards(self) -> list[Json]:
        active = self.active and self.active.id
        return [card | {"active": card["id"] == active} for card in self.shelf.cards()]

    def load(self, id: str) -> Decoder:
        active = self.active
        return active if active and active.id == id else load_decoder(self.shelf.path(id))

    def add(self, decoder: Decoder, name: str) -> Json:
        """Store a decoder that was made elsewhere. Adding it again changes nothing."""
        card = decoder_card(decoder, name)
        if not fits(DecoderInfo, card):
            raise UserError("The decoder's description is damaged. Calibrate again.")
        with self._lock:
            try:
                same = _same_model(decoder, self.load(decoder.id))
            except UserError:  # there is none yet, or this mends a damaged copy
                save_decoder(decoder, self.shelf.folder / f"{decoder.id}.npz")
                self.shelf.put(card)
            else:
                if not same:
                    raise Conflict(f"Another decoder has the id {decoder.id}. Delete that first.")
            return self.card(decoder.id)

    def activate(self, id: str | None, instead_of: str | None = None) -> None:
        """With `instead_of`, only if that decoder is still the active one."""
        with self._lock:
            before = self.active and self.active.id
            if id == before or instead_of not in (None, before):
                return
            self._swap(id)
            if before:
                self._history = [*self._history, before][-MAX_HISTORY:]
            self._save()

    def roll_back(self) -> str:
        with self._lock:
            active = self.active and self.active.id
            earlier = [id for id in self._history if id in self.shelf]
            while earlier and earlier[-1] == active:
                earlier.pop()
            if not earlier:
                raise Conflict("No decoder was active before this one. Activate one by its id.")
            self._swap(id := earlier.pop())
            self._history = earlier
            self._save()
            return id

    def delete(self, id: str) -> None:
        with self._lock:
            if self.card(id)["active"]:
                raise Conflict(f"Decoder {id} is active. Activate another first.")
            self.shelf.delete(id)

    def change_settings(self, changes: Json) -> Json:
        with self._lock:
            values = _checked(self.settings | changes)
            restart_ramp = bool({"assist", "assist_ramp_trials"} & set(changes))
            self._engine.call("settings", values=values, restart_ramp=restart_ramp)
            self.settings = values
            self._save()
            return values

    def _swap(self, id: str | None) -> None:
        decoder = self.load(id) if id is not None else None
        try:
            self._engine.call("decoder", file=decoder and decoder.to_bytes(extras=False))
        except UserError as error:
            raise error if isinstance(error, Refusal) else Conflict(str(error)) from None
        self.active = decoder

    def _save(self) -> None:
        """A full disk must not refuse the stop switch, so a failure is only reported."""
        self.revision += 1
        active = self.active and self.active.id
        state = {"settings": self.settings, "active": active, "history": self._history}
        try:
            write_json(self._state, state)
            self.unsaved = None
        except UserError as error:
            self.unsaved = (
                f"The settings and the active decoder will not survive a restart. {error}"
            )


def _checked(settings: Json) -> Json:
    try:
        values: Json = SettingsModel.model_validate(settings).model_dump()
    except ValidationError as error:
        raise UserError(explain(error.errors())) from None
    bounds, center = values["bounds"], values["center"]
    if bounds and not all(len(pair) == 2 and pair[0] < pair[1] for pair in bounds):
        raise UserError("bounds needs [low, high] for each axis, with low under high.")
    if bounds and center and len(bounds) != len(center):
        raise UserError(f"bounds has {len(bounds)} dimensions, but center has {len(center)}.")
    return values


def _same_model(one: Decoder, other: Decoder) -> bool:
    ours, theirs = vars(one.model), vars(other.model)
    return ours.keys() == theirs.keys() and all(np.array_equal(ours[k], theirs[k]) for k in ours)


def _true_card(path: Path, card: Json | None) -> Json:
    if card is not None and fits(DecoderInfo, card):
        return card
    decoder = load_decoder(path)
    card = decoder_card(decoder)
    if decoder.id != path.stem or not fits(DecoderInfo, card):
        raise UserError(f"{path} does not hold the decoder of that name. Upload it instead.")
    return card
