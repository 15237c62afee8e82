"""A folder of files named by id, each with a JSON card beside it."""

import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Generic, TypeVar

from pydantic import ValidationError

from decoder_server.blocks.storage import sync_folder
from decoder_server.control.errors import NotFound
from decoder_server.control.models.blocks import BlockInfo
from decoder_server.control.models.common import changed
from decoder_server.control.models.decoders import DecoderInfo
from decoder_server.control.storage.folder import NewerFormat, read_json, write_json
from decoder_server.decoding.integrity import ID
from decoder_server.errors import UserError

Card = TypeVar("Card", BlockInfo, DecoderInfo)


class Shelf(Generic[Card]):
    """A lost card is made again from its file."""

    def __init__(self, folder: Path, noun: str, kind: type[Card], *suffixes: str) -> None:
        folder.mkdir(exist_ok=True)
        self.folder, self._noun, self._suffixes = folder, noun, suffixes
        self.revision = 0
        self._kind: type[Card] = kind
        self._cards: dict[str, Card] = {}
        self._lock = threading.Lock()

    def load(self, check: Callable[[Path, Card | None], Card | None]) -> list[str]:
        """`check` gives a file's true card, if it is to be listed. The file may be gone.

        Returns a sentence for each one that could not be opened.
        """
        for partial in self.folder.glob(".partial-*"):
            partial.unlink()
        ours = (path for path in self.folder.iterdir() if path.suffix in (*self._suffixes, ".json"))
        problems = []
        for id in sorted({path.stem for path in ours if ID.fullmatch(path.stem)}):
            try:
                stored = self._stored_card(id)
                if true := check(self.file(id), stored):
                    self._cards[id] = true
                    if true != stored:
                        self.put(true)
            except UserError as error:
                problems.append(str(error))
        return problems

    def cards(self) -> list[Card]:
        """Oldest first."""
        return sorted(self._cards.copy().values(), key=lambda card: card.created)

    def __contains__(self, id: str) -> bool:
        return id in self._cards

    def card(self, id: str) -> Card:
        if (card := self._cards.get(id)) is None:
            noun = self._noun
            raise NotFound(f"There is no {noun} {id[:40]!r}. GET /v1/{noun}s lists them.")
        return card

    def path(self, id: str) -> Path:
        """Only an id on the shelf becomes a path, so no request can name another file."""
        self.card(id)
        return self.file(id)

    def file(self, id: str) -> Path:
        """Where the file of a card is, or would be."""
        paths = [self.folder / f"{id}{suffix}" for suffix in self._suffixes]
        return next((path for path in paths if path.exists()), paths[0])

    def put(self, card: Card) -> Card:
        """The card counts even if the disk refuses it, since it can be made again."""
        with self._lock:
            self._cards[card.id] = card
            self.revision += 1
            write_json(self.folder / f"{card.id}.json", card.model_dump())
        return card

    def adopt(self, file: Path, card: Card) -> Card:
        """Move a finished file onto the shelf."""
        file.replace(self.folder / f"{card.id}{file.suffix}")
        sync_folder(self.folder)
        return self.put(card)

    def delete(self, id: str) -> None:
        with self._lock:
            path = self.path(id)
            # The card goes first: one that is left alone would stand for a lost file.
            path.with_suffix(".json").unlink(missing_ok=True)
            path.unlink(missing_ok=True)
            del self._cards[id]
            self.revision += 1

    def _stored_card(self, id: str) -> Card | None:
        try:
            values = read_json(self.folder / f"{id}.json")
        except NewerFormat:
            raise
        except UserError:
            return None
        with suppress(ValidationError):
            return changed(self._kind.model_validate(values), id=id)
        return None
