"""What a user can ask of a fit: the common options, and those of each method in the table."""

from collections.abc import Iterator
from dataclasses import Field, dataclass, field, fields, make_dataclass
from typing import TYPE_CHECKING, Any, Literal, TypedDict

from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.fitting.method import Method as FitMethod
from decoder_server.decoding.fitting.method import Setting
from decoder_server.decoding.fitting.options import CommonOptions, checked_value, option
from decoder_server.decoding.fitting.options import Intent as Intent
from decoder_server.decoding.methods.ole import Covariance as Covariance
from decoder_server.decoding.methods.pv import Weighting as Weighting
from decoder_server.decoding.methods.table import TABLE

METHODS: tuple[str, ...] = tuple(TABLE)
DEFAULT_METHOD = "ole"

# FitOptions has always taken these by position. Any other option follows them.
_POSITIONS = (
    *("method", "intent", "lead_s", "smoothing_s", "regularization", "weighting", "significance"),
    *("unit_lags", "covariance", "history_s", "hidden_units", "epochs", "components", "sqrt"),
    *("speed", "exclude", "seed"),
)


def _declared() -> Iterator[tuple[str, Any, Any]]:
    """Each option once, as make_dataclass takes it. Its rule `only` names the methods it serves."""
    yield "method", Method, option(DEFAULT_METHOD, "The decoding method.", among=METHODS)
    for common in fields(CommonOptions):
        yield common.name, common.type, field(default=common.default, metadata=common.metadata)
    own: dict[str, Any] = {o.name: o for method in TABLE.values() for o in method.options()}
    for name, declared in own.items():
        only = tuple(m.name for m in TABLE.values() if name in {o.name for o in m.options()})
        rules = dict(declared.metadata) | ({} if only == METHODS else {"only": only})
        if rules.get("chosen"):
            yield name, declared.type | None, field(default=None, metadata=rules)
        else:
            yield name, declared.type, field(default=declared.default, metadata=rules)


def _position(declared: tuple[str, Any, Any]) -> int:
    return _POSITIONS.index(declared[0]) if declared[0] in _POSITIONS else len(_POSITIONS)


def _check(options: Any) -> None:
    for declared in fields(options):
        name = declared.name
        value = checked_value(name, getattr(options, name), declared.default, declared.metadata)
        object.__setattr__(options, name, value)


if TYPE_CHECKING:  # a type checker cannot read the table
    Method = str

    @dataclass(frozen=True)
    class _Fields(CommonOptions):
        method: str = DEFAULT_METHOD
else:
    Method = Literal[METHODS]
    _Fields = make_dataclass(
        "_Fields",
        sorted(_declared(), key=_position),
        namespace={"__post_init__": _check},
        frozen=True,
    )


class FitOptions(_Fields):
    """None means: chosen by cross-validation, or from the block."""

    def as_dict(self) -> dict[str, Setting | list[int]]:
        """The options as JSON values."""
        return vars(self) | {"exclude": list(self.exclude)}

    def unused(self) -> list[str]:
        """Names of the options that were set, but mean nothing to the method."""
        return [
            declared.name
            for declared in fields(self)
            if not _serves(declared, self.method)
            and getattr(self, declared.name) != declared.default
        ]

    def to_method(self) -> FitMethod:
        """The method, holding those of these options that are its own."""
        return TABLE[self.method].given(vars(self))


def default_method(prior: Decoder | None) -> str:
    return prior.method if prior and prior.method in TABLE else DEFAULT_METHOD


class OptionInfo(TypedDict):
    name: str
    help: str
    kind: Literal["number", "integer", "boolean", "choice", "channels"]
    default: bool | float | str | list[int] | None  # None: chosen by the fit
    choices: list[str] | None
    minimum: float | None
    maximum: float | None
    common: bool  # every method has it


class MethodInfo(TypedDict):
    name: str
    short: str
    title: str
    notes: str
    installed: bool
    options: list[OptionInfo]


def describe_methods() -> list[MethodInfo]:
    """The table as JSON, from which a form can be built."""
    options = [declared for declared in fields(FitOptions) if declared.name != "method"]
    return [
        MethodInfo(
            name=method.name,
            short=method.short,
            title=method.title,
            notes=method.notes,
            installed=method.installed(),
            options=[_describe(o) for o in options if _serves(o, method.name)],
        )
        for method in TABLE.values()
    ]


def _serves(declared: Field[Any], method: str) -> bool:
    return method in declared.metadata.get("only", METHODS)


def _describe(declared: Field[Any]) -> OptionInfo:
    rules, default = declared.metadata, declared.default
    minimum, maximum = rules.get("within", (None, None))
    described = OptionInfo(
        name=declared.name,
        help=rules["help"],
        kind="integer" if rules.get("whole") else "number",
        default=None,
        choices=None,
        minimum=minimum,
        maximum=maximum,
        common="only" not in rules,
    )
    if isinstance(default, bool | int | float | str):
        described["default"] = default
    if isinstance(default, bool):
        described["kind"] = "boolean"
    elif "among" in rules:
        described.update({"kind": "choice", "choices": list(rules["among"])})
    elif rules.get("channels"):
        described.update({"kind": "channels", "default": []})
    return described
