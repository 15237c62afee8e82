"""The data folder: its lock, its versioned JSON files, and shelves of blocks and decoders."""

import json
import secrets
import shutil
import threading
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from decoder_server.blocks.storage import atomic_path, sync_folder
from decoder_server.control.errors import NotFound
from decoder_server.decoding.integrity import ID
from decoder_server.errors import UserError

FORMAT_VERSION = 1

Json = dict[str, Any]


class NewerFormat(UserError):
    """Never repaired or overwritten: the newer version must still find its file."""


def new_id() -> str:
    return secrets.token_hex(6)


def timestamp(seconds: float | None = None) -> str:
    moment = datetime.now(UTC) if seconds is None else datetime.fromtimestamp(seconds, UTC)
    return moment.isoformat(timespec="milliseconds")


def write_json(path: Path, values: Json) -> None:
    with atomic_path(path) as partial:
        partial.write_text(json.dumps({"format_version": FORMAT_VERSION} | values, indent=1))


def read_json(path: Path) -> Json:
    try:
        values: Json = json.loads(path.read_bytes())
        newer = values.pop("format_version") > FORMAT_VERSION
    except (OSError, ValueError, TypeError, LookupError, AttributeError) as error:
        raise UserError(f"{path} is damaged ({error}). Mend it, or move it away.") from error
    if newer:
        raise NewerFormat(f"{path} is from a newer decoder-server. Upgrade to open it.")
    return values


class DataFolder:
    """Held by one server at a time. The system drops the lock however that server ends."""

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self._lock = FileLock(self.path / "lock", thread_local=False)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(timeout=0)
        except Timeout:
            raise UserError(
                f"Another decoder-server is using the data folder {path}. Stop it, or give this "
                f"one its own with --data-dir."
            ) from None
        except OSError as error:
            raise UserError(
                f"Cannot use {path} as the data folder: {error.strerror}. Choose another with "
                f"--data-dir."
            ) from error
        self._scratch = self.path / ".scratch"
        shutil.rmtree(self._scratch, ignore_errors=True)

    def scratch(self) -> Path:
        """A new empty folder on the same disk, so that a finished file is moved, not copied."""
        folder = self._scratch / new_id()
        folder.mkdir(parents=True)
        return folder

    def close(self) -> None:
        shutil.rmtree(self._scratch, ignore_errors=True)
        self._lock.release()


class Shelf:
    """Files named by id, each with a JSON card beside it. A lost card is made again."""

    def __init__(self, folder: Path, noun: str, suffixes: tuple[str, ...]) -> None:
        folder.mkdir(exist_ok=True)
        self.folder, self.noun, self._suffixes = folder, noun, suffixes
        self.revision = 0
        self._cards: dict[str, Json] = {}
        self._lock = threading.Lock()

    def load(self, check: Callable[[Path, Json | None], Json]) -> list[str]:
        """`check` gives a file's true card. Returns a sentence for each file that is left out."""
        problems = []
        for path in sorted(self.folder.iterdir()):
            if path.name.startswith(".partial-"):
                path.unlink()
            elif ID.fullmatch(path.stem) and path.suffix in self._suffixes:
                try:
                    card = _card(path.with_suffix(".json"))
                    self._cards[path.stem] = true = check(path, card) | {"id": path.stem}
                    if true != card:
                        self.put(true)
                except UserError as error:
                    problems.append(str(error))
        return problems

    def cards(self) -> list[Json]:
        """Oldest first."""
        return sorted(self._cards.copy().values(), key=lambda card: card["created"])

    def __contains__(self, id: str) -> bool:
        return id in self._cards

    def card(self, id: str) -> Json:
        if (card := self._cards.get(id)) is None:
            raise NotFound(f"There is no {self.noun} {id[:40]!r}. GET /v1/{self.noun}s lists them.")
        return card

    def path(self, id: str) -> Path:
        """Only an id on the shelf becomes a path, so no request can name another file."""
        self.card(id)
        paths = [self.folder / f"{id}{suffix}" for suffix in self._suffixes]
        return next((path for path in paths if path.exists()), paths[0])

    def put(self, card: Json) -> Json:
        """The card counts even if the disk refuses it, since it can be made again."""
        with self._lock:
            self._cards[card["id"]] = card
            self.revision += 1
            write_json(self.folder / f"{card['id']}.json", card)
        return card

    def adopt(self, file: Path, card: Json) -> Json:
        """Move a finished file onto the shelf."""
        file.replace(self.folder / f"{card['id']}{file.suffix}")
        sync_folder(self.folder)
        return self.put(card)

    def delete(self, id: str) -> None:
        with self._lock:
            path = self.path(id)
            path.unlink(missing_ok=True)
            path.with_suffix(".json").unlink(missing_ok=True)
            del self._cards[id]
            self.revision += 1


def _card(path: Path) -> Json | None:
    try:
        return read_json(path)
    except NewerFormat:
        raise
    except UserError:
        return None
