"""The server's decoders, and which of them is active."""

import threading
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from decoder_server.control.engine.supervisor import Supervisor
from decoder_server.control.errors import Conflict, Refusal
from decoder_server.control.models.common import changed
from decoder_server.control.models.decoders import DecoderInfo
from decoder_server.control.storage.listings import decoder_card
from decoder_server.control.storage.shelf import Shelf
from decoder_server.control.storage.state import State
from decoder_server.decoding.decoder import Decoder, load_decoder, save_decoder
from decoder_server.decoding.integrity import ID
from decoder_server.errors import UserError

MAX_HISTORY = 1000


class Decoders:
    """The engine takes each swap first, so what it refuses is never stored."""

    def __init__(self, folder: Path, engine: Supervisor, state: State) -> None:
        self.shelf: Shelf[DecoderInfo] = Shelf(folder, "decoder", DecoderInfo, ".npz")
        self.problems = self.shelf.load(_true_card)
        self.active: Decoder | None = None
        self._engine, self._state = engine, state
        self._lock = threading.RLock()

    @property
    def active_id(self) -> str | None:
        active = self.active
        return active.id if active else None

    def resume(self, file: Path | None) -> None:
        """Carry on from the stored state, with the decoder in `file` if one is given."""
        stored = self._state.stored
        given = self.add(load_decoder(file), file.stem).id if file else None
        last, history = stored.active or "", stored.history
        if given and last != given and last in self.shelf:
            history = [*history, last]
        if not given and ID.fullmatch(last) and last not in self.shelf:
            # Either it will not load, which stops the start, or the user has moved it away.
            if (path := self.shelf.folder / f"{last}.npz").exists():
                load_decoder(path)
            self.problems.append(f"The active decoder's file, {path}, is gone.")
        elif given or last in self.shelf:
            try:
                self.swap(given or last, history)
            except Conflict as error:
                raise UserError(f"{error} They are stored in {self._state.path}.") from error

    def card(self, id: str) -> DecoderInfo:
        return changed(self.shelf.card(id), active=id == self.active_id)

    def cards(self) -> list[DecoderInfo]:
        active = self.active_id
        return [changed(card, active=card.id == active) for card in self.shelf.cards()]

    def load(self, id: str) -> Decoder:
        active = self.active
        return active if active and active.id == id else load_decoder(self.shelf.path(id))

    def add(self, decoder: Decoder, name: str) -> DecoderInfo:
        """Store a decoder that was made elsewhere. Adding it again changes nothing."""
        card = changed(decoder_card(decoder), name=name)
        with self._lock:
            try:
                same = _same_arrays(decoder, self.load(decoder.id))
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
            before, history = self.active_id, self._state.stored.history
            if id != before and instead_of in (None, before):
                self.swap(id, [*history, before] if before else history)

    def roll_back(self) -> str:
        with self._lock:
            earlier = [id for id in self._state.stored.history if id in self.shelf]
            while earlier and earlier[-1] == self.active_id:
                earlier.pop()
            if not earlier:
                raise Conflict("No decoder was active before this one. Activate one by its id.")
            self.swap(earlier[-1], earlier[:-1])
            return earlier[-1]

    def delete(self, id: str) -> None:
        with self._lock:
            if self.card(id).active:
                raise Conflict(f"Decoder {id} is active. Activate another first.")
            self.shelf.delete(id)

    def swap(self, id: str | None, history: list[str]) -> None:
        """Activate, and say which decoders a rollback goes back through."""
        with self._lock:
            decoder = self.load(id) if id is not None else None
            try:
                self._engine.call("decoder", file=decoder and decoder.to_bytes(extras=False))
            except UserError as error:
                raise error if isinstance(error, Refusal) else Conflict(str(error)) from None
            self.active = decoder
            self._state.update(active=id, history=history[-MAX_HISTORY:])
            self._state.flush()


def _same_arrays(one: Decoder, other: Decoder) -> bool:
    def arrays(decoder: Decoder) -> dict[tuple[str, str], Any]:
        parts: dict[str, Any] = {"model": decoder.model} | decoder.parts
        return {
            (name, f.name): getattr(part, f.name)
            for name, part in parts.items()
            for f in fields(part)
        }

    ours, theirs = arrays(one), arrays(other)
    return ours.keys() == theirs.keys() and all(np.array_equal(ours[k], theirs[k]) for k in ours)


def _true_card(path: Path, card: DecoderInfo | None) -> DecoderInfo | None:
    if not path.exists():
        return None
    if card is None and (card := decoder_card(load_decoder(path))).id != path.stem:
        raise UserError(f"{path} does not hold the decoder of that name. Upload it instead.")
    return card
