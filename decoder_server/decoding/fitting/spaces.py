"""Spaces in which discrete movements are points."""

from math import sqrt

_S = 1 / sqrt(2)
_PARTS = {
    "1": (-1.0, 0.0),
    "2": (-_S, -_S),
    "3": (0.0, -1.0),
    "4": (_S, -_S),
    "5": (1.0, 0.0),
    "W": (0.0, 0.0),
}

# Georgopoulos et al. 1999: flexion (f) and extension (e) of digits 1 to 5 and of the wrist (W).
HAND_SPACE: dict[str, tuple[float, float, float]] = {
    f"{part}{action}": (x, y, z)
    for action, z in (("f", 1.0), ("e", -1.0))
    for part, (x, y) in _PARTS.items()
}
