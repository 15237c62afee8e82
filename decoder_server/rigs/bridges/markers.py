"""Make task events of a task program's markers. No I/O here but reading the table."""

import json
from pathlib import Path
from typing import Any

from decoder_client import wire
from decoder_client.wire import WireError
from decoder_server.errors import UserError
from decoder_server.rigs.bridges.server import TaskEvent

KEYS = ("trial", "phase", "radius", "region", "label", "success", "click", *wire.VECTOR_KEYS)
NEXT = "next"  # as a trial: one more than the last
_EXAMPLE = '{"go": {"phase": "reach"}}'


class Markers:
    """A marker is one of the lab's own in the table, a phase, `key=value` pairs, or JSON."""

    def __init__(self, table: dict[str, dict[str, Any]]) -> None:
        self._table = table
        self._trial = -1

    def event(self, marker: str | float) -> TaskEvent:
        """Raises WireError, with the reason, for one that means nothing."""
        text = marker.strip() if isinstance(marker, str) else f"{marker:.15g}"
        fields = self._table[text] if text in self._table else _parse(text)
        event = _checked(fields, self._trial + 1)
        if event.get("trial") is not None:
            self._trial = event["trial"]
        return event


def read_table(path: Path) -> dict[str, dict[str, Any]]:
    try:
        table = json.loads(path.read_text("utf-8-sig"))
    except (OSError, ValueError, RecursionError) as error:
        raise UserError(f"Cannot read {path} as JSON: {error}.") from None
    if type(table) is not dict or not all(type(fields) is dict for fields in table.values()):
        raise UserError(f"{path} must give each marker its task keys, such as {_EXAMPLE}.")
    for marker, fields in table.items():
        try:
            _checked(fields, 0)
        except WireError as error:
            raise UserError(f"In {path}, under {marker!r}: {error}.") from None
        if unknown := sorted(set(fields) - set(KEYS)):
            raise UserError(f"In {path}, {unknown[0]!r} is none of {', '.join(KEYS)}.")
    return table


def _checked(fields: dict[str, Any], next_trial: int) -> TaskEvent:
    known = {key: value for key, value in fields.items() if key in KEYS}
    if known.get("trial") == NEXT:
        known["trial"] = next_trial
    for key in wire.VECTOR_KEYS:
        if type(known.get(key)) in (int, float):  # a workspace of one dimension
            known[key] = [known[key]]
    event = wire.read_task(known, strict=True)
    try:
        wire.pack(event)
    except UnicodeError:
        raise WireError("it is not valid text") from None
    return event


def _parse(text: str) -> dict[str, Any]:
    if text.lower() in wire.PHASES:
        return {"phase": text.lower()}
    if text.startswith("{"):
        try:
            fields: dict[str, Any] = json.loads(text)
        except (ValueError, RecursionError):
            raise WireError("it is not valid JSON") from None
    else:
        pairs = [word.partition("=") for word in text.split()]
        # "target=80, 0" must not pass for a target of one dimension.
        whole = all(equals for _, equals, _ in pairs)
        fields = {key: _value(key, value) for key, _, value in pairs} if whole else {}
    if fields.keys().isdisjoint(KEYS):
        raise WireError("it is no phase, key=value pairs or JSON of a task. See --marker-table")
    return fields


def _value(key: str, text: str) -> Any:
    if text.lower() in ("", "none", "null"):
        return None
    if key in ("label", "region"):
        return text
    try:
        if key in wire.VECTOR_KEYS:
            return [float(number) for number in text.strip("[]()").split(",")]
        return json.loads(text.lower())
    except (ValueError, RecursionError):
        return text
