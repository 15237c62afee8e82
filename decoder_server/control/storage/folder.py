"""The data folder: its lock, its scratch space and its versioned JSON files."""

import json
import secrets
import shutil
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from decoder_server.blocks.storage import atomic_path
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
