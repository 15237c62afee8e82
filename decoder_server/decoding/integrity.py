"""What a decoder file must hold to be opened. Each check raises ValueError with the reason."""

import json
import re
from typing import Any

import numpy as np

from decoder_server.blocks.block import MAX_DIMS, Array

HEADER = {
    "id": str,
    "method": str,
    "bin_s": float,
    "lead_s": float,
    "sqrt": bool,
    "parent": str | None,
    "created": str,
    "channels": list,
    "movements": dict,
    "info": dict,
}
_INFO = {
    "origin": str,
    "intent": str | None,
    "options": dict,
    "chosen": dict,
    "scores": dict,
    "excluded": list,
    "masked": list,
    "warnings": list,
    **dict.fromkeys(("response", "gate", "click", "tuning", "prior"), dict | None),
}
# A letter an axis: N channels, D dimensions; the others need only agree among themselves.
_EXTRAS = {
    "baseline": "N",
    "std": "N",
    "tuning": "ND",
    "typical_speed": "",
    "curve_directions": "GD",
    "curve_counts": "GN",
    "velocity_covariance": "DD",
    "inputs.center": "N",
    "inputs.weight": "N",
    "inputs.projection": "NM",
    "factors.loadings": "NK",
    "factors.noise": "N",
    "factors.rows": "",
}
ID = re.compile(r"[A-Za-z0-9_-]{1,64}")  # it names a file and is part of a URL


def check_header(header: dict[str, Any]) -> None:
    for name, kind in HEADER.items():
        _need(isinstance(header[name], kind), f"{name} has the wrong type")
    # Python reads NaN and half a character, which neither the wire nor REST could send on.
    json.dumps(header, allow_nan=False, ensure_ascii=False).encode()
    _need(ID.fullmatch(header["method"]), "its method is not a name")
    ids = [header[name] for name in ("id", "parent") if header[name] is not None]
    _need(all(map(ID.fullmatch, ids)), "an id has more than letters, digits, - and _")
    _need(1e-4 <= header["bin_s"] <= 10, "its bin width is out of range")
    _need(0 <= header["lead_s"] <= 10, "its lead is out of range")
    _need(_all(header["channels"], str), "its channel names are not text")
    points = header["movements"].values()
    numeric = _all(points, list) and all(_all(point, int | float) for point in points)
    _need(numeric and all(abs(x) < 1e30 for p in points for x in p), "a movement is not a point")
    _check_info(header["info"], len(header["channels"]))


def _check_info(info: dict[str, Any], n_channels: int) -> None:
    for name, kind in _INFO.items():
        _need(name not in info or isinstance(info[name], kind), f"{name} has the wrong type")
    excluded = info.get("excluded", [])
    texts = [*info.get("warnings", []), *(e[key] for e in excluded for key in ("name", "reason"))]
    _need(_all(texts, str), "a warning or a reason is not text")
    channels = [*info.get("masked", []), *(entry["channel"] for entry in excluded)]
    known = _all(channels, int) and all(0 <= i < n_channels for i in channels)
    _need(known, "it leaves out a channel that it does not have")


def check_numbers(arrays: dict[str, Array]) -> None:
    for name, array in arrays.items():
        real = array.dtype.kind in "buif" and array.dtype.itemsize <= 8
        _need(real and np.isfinite(array).all(), f"{name} has values that are not finite numbers")


def check_shapes(
    header: dict[str, Any], mean: Array, extras: dict[str, Array], n_channels: int, dims: int
) -> None:
    agree = mean.shape == (n_channels,) == (len(header["channels"]),)
    _need(agree and n_channels, "its arrays disagree on the number of channels")
    _need(1 <= dims <= MAX_DIMS, "its dimensions are out of range")
    points = header["movements"].values()
    _need(all(len(point) == dims for point in points), "its movements do not have its dimensions")
    sizes = {"N": n_channels, "D": dims}
    for name in _EXTRAS.keys() & extras.keys():
        axes, shape = _EXTRAS[name], extras[name].shape
        expected = tuple(sizes.setdefault(a, n) for a, n in zip(axes, shape, strict=False))
        _need(len(axes) == len(shape) and shape == expected, f"extras.{name} has the wrong shape")
    # What a decoder adapts from is of use only as a whole.
    if any(name.startswith(("inputs.", "factors.", "moments.")) for name in extras):
        missing = _EXTRAS.keys() - extras.keys() - {"inputs.projection"}
        _need(not missing, f"extras.{min(missing, default='')} is missing")


def check_parts(parts: dict[str, Any], n_channels: int) -> None:
    for name, part in parts.items():
        agree = getattr(part, "n_channels", n_channels) == n_channels
        _need(agree, f"its {name} has another number of channels")


def _all(values: Any, kind: Any) -> bool:
    return all(isinstance(value, kind) for value in values)


def _need(holds: Any, otherwise: str) -> None:
    if not holds:
        raise ValueError(otherwise)
