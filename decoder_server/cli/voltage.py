"""The options of every command that makes features from voltage."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from decoder_server.errors import UserError
from decoder_server.rigs.voltage.options import Reference, VoltageOptions
from decoder_server.rigs.voltage.request import Request

_USUAL = VoltageOptions()
# Each is None unless it is given, so that a saved extractor can supply it.
_OPTIONS: dict[str, tuple[Any, str]] = {
    "extractor": (Path, "The file of thresholds and weights: read if it exists, else written."),
    "reference": (Reference, f"What to take off each channel. By default {_USUAL.reference}."),
    "groups": (str, "Channels that share a reference: one size, or each size, as in 96,32."),
    "low_hz": (float, f"The band's lower edge. By default {_USUAL.low_hz:g}."),
    "high_hz": (float, f"The band's upper edge. By default {_USUAL.high_hz:g}."),
    "order": (int, f"Of the Butterworth filter. By default {_USUAL.order}."),
    "threshold_rms": (float, f"Times each channel's RMS. By default {_USUAL.threshold_rms:g}."),
    "threshold_uv": (float, "One threshold in microvolts for all channels, such as -50."),
    "gain_uv": (float, "Microvolts in one unit of a sample, if the source does not say."),
    "power": (bool, "Put each channel's spike-band power after the crossings."),
    "db": (bool, "Give power in dB."),
    "blank": (float, "Blank a millisecond in which this share of channels fires, such as 0.3."),
}


def takes_voltage(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command these options, which reach it as its keyword `request: Request`."""
    own = [p for p in inspect.signature(command).parameters.values() if p.name != "request"]

    @wraps(command)
    def wrapper(**arguments: Any) -> None:
        values = {name: arguments.pop(name) for name in _OPTIONS}
        given = {name: value for name, value in values.items() if value is not None}
        if given and not arguments.get("voltage", True):
            raise UserError(f"{_flag(next(iter(given)))} is for voltage. Give --voltage too.")
        if "groups" in given:
            given["groups"] = _sizes(given["groups"])
        path, gain_uv = given.pop("extractor", None), given.pop("gain_uv", None)
        command(**arguments, request=Request(given, path, gain_uv=gain_uv))

    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *map(_parameter, _OPTIONS))]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
    return wrapper


def _parameter(name: str) -> inspect.Parameter:
    kind, text = _OPTIONS[name]
    option = typer.Option(_flag(name), help=text, rich_help_panel="Features from voltage")
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[kind | None, option],
    )


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _sizes(text: str) -> tuple[int, ...]:
    try:
        return tuple(int(size) for size in text.split(","))
    except ValueError:
        raise UserError(f"--groups takes numbers of channels, as in 96,32; got {text}.") from None
