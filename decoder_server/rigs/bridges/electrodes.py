"""The file that fixes the order of channels: one electrode's name a line."""

import re
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from decoder_client.wire import MAX_CHANNELS, MAX_TEXT
from decoder_server.errors import UserError


def read_electrodes(path: Path) -> list[str] | None:
    """The names in order, or None if the file is yet to be written."""
    if not path.exists():
        if not path.parent.is_dir():
            raise UserError(f"There is no folder {path.parent}. Check --electrodes.")
        return None
    try:
        data = path.read_bytes()
        wide = data.startswith((BOM_UTF16_LE, BOM_UTF16_BE))  # as Windows PowerShell writes
        lines = data.decode("utf-16" if wide else "utf-8-sig").splitlines()
    except UnicodeError:
        raise UserError(
            f"{path} is not UTF-8 text. Save it as UTF-8, an electrode a line."
        ) from None
    names = [name for line in lines if (name := line.strip())]
    if not 0 < len(names) <= MAX_CHANNELS or max(map(len, names)) > MAX_TEXT:
        raise UserError(
            f"{path} must name 1 to {MAX_CHANNELS:,} electrodes, one a line, in at most "
            f"{MAX_TEXT} characters each. Delete it to have it written again."
        )
    name, times = Counter(names).most_common(1)[0]
    if times > 1:
        raise UserError(f"{path} names {name!r} {times} times. Keep one.")
    return names


def write_electrodes(path: Path, heard: Iterable[str]) -> list[str]:
    """Save names in natural order: Electrode 2 comes before Electrode 10."""
    names = sorted(heard, key=lambda name: (re.sub(r"\d+", lambda n: n[0].zfill(12), name), name))
    path.write_text("".join(f"{name}\n" for name in names), "utf-8")
    return names
