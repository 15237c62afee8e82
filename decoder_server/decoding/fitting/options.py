"""How an option of a fit is declared and checked, and the options that methods share."""

# ruff: noqa: RUF009  (`option` returns a dataclass field)

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, Literal, get_args

from decoder_server.errors import UserError

Intent = Literal["velocity", "target"]


def option(default: Any, help: str, **rules: Any) -> Any:
    """A dataclass field. `rules` may hold `among` (names), `within` (limits) and `whole`."""
    return field(default=default, metadata={"help": help, **rules})


def chosen(start: Any, help: str, **rules: Any) -> Any:
    """An option that the fit chooses, from about `start`, if the user leaves it out."""
    return option(start, help, chosen=True, **rules)


def smoothing_option(start: float) -> Any:
    help = "Time constant of the smoothing, or of a filter's forgetting."
    return chosen(start, help, within=(0, 10))


def regularization_option(start: float) -> Any:
    return chosen(start, "Ridge penalty, as a share of a channel's variance.", within=(0, 1e6))


def components_option() -> Any:
    help = "Fit on this many principal components; by default only for hundreds of channels."
    return chosen(None, help, within=(1, 100_000), whole=True)


@dataclass(frozen=True)
class CommonOptions:
    """What can be asked of any fit, and that no method needs to know of."""

    intent: Intent | None = option(
        None,
        "Learn from measured velocity (the default, if any) or from the direction to the target.",
        among=get_args(Intent),
    )
    sqrt: bool = option(False, "Take the square root of the counts.")
    speed: float | None = option(
        None,
        "Intended speed under intent 'target'; by default a target is one second away.",
        within=(1e-9, 1e9),
    )
    exclude: tuple[int, ...] = option((), "Channels to leave out, counted from 0.", channels=True)
    seed: int = option(0, "Seeds the folds and the network.", within=(0, 2**31 - 1), whole=True)
    gate: bool = option(False, "Scale velocity by the probability that the subject means to move.")
    click: bool = option(False, "Also fit a click decoder, from the task's click key.")


def checked_value(name: str, value: Any, default: Any, rules: Mapping[str, Any]) -> Any:
    """The value in the option's own type, or a refusal that names the option."""
    if value is None and default is None:
        return None
    if rules.get("channels"):
        return channel_indices(name, value)
    if isinstance(default, bool) and not isinstance(value, bool):
        raise UserError(f"{name} must be true or false; got {value!r}.")
    if "among" in rules and value not in rules["among"]:
        raise UserError(f"{name} must be one of {', '.join(rules['among'])}; got {value!r}.")
    if "within" not in rules:
        return value
    low, high = rules["within"]
    kind, cast = (Integral, int) if rules.get("whole") else (Real, float)
    if not (_is(value, kind) and low <= value <= high):
        noun = "a whole number" if kind is Integral else "a number"
        raise UserError(f"{name} must be {noun} from {low:,} to {high:,}; got {value!r}.")
    return cast(value)


def channel_indices(name: str, values: Any) -> tuple[int, ...]:
    """Sorted, each once."""
    try:
        indices: list[Any] = list(values)
    except TypeError:
        indices = [None]
    if not all(_is(i, Integral) and i >= 0 for i in indices):
        raise UserError(f"{name} must be a list of channel numbers from 0; got {values!r}.")
    return tuple(sorted({int(i) for i in indices}))


def _is(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)
