"""What a method is: a frozen record of its options, which can fit itself to a dataset."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import Field, dataclass, field, fields, replace
from importlib.util import find_spec
from typing import Any, ClassVar, NamedTuple, Self

from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting.moments import Moments
from decoder_server.decoding.fitting.options import chosen
from decoder_server.decoding.fitting.prepared import Prepared
from decoder_server.decoding.fitting.search import Progress
from decoder_server.decoding.runtime.linear import Model
from decoder_server.errors import require

_PROJECTION_VALUES = 1_300_000  # keeps the decoder's file to a few megabytes

Setting = bool | float | str | list[float | None] | None


class Size(NamedTuple):
    """Of the data that a method would be fitted on."""

    n_bins: int
    width: int  # channels, or principal components
    bin_s: float


@dataclass(frozen=True, eq=False)
class Fitted:
    method: "Method"  # with every option settled
    model: Model  # of the features
    held_out: Array  # T × D, moved later by the lead; NaN in bins that were never held out
    sums: Moments | None = None  # from which a linear method can be solved again
    found: dict[str, Setting] = field(default_factory=dict)  # reported beside the options
    left_out: dict[int, str] = field(default_factory=dict)  # channels that it gave no weight
    prior_weight: float = 0.0  # the prior's share in it, if `prepared` had one


@dataclass(frozen=True)
class Method(ABC):
    """A subclass declares its options as fields, with `option` or `chosen`."""

    name: ClassVar[str]
    short: ClassVar[str]  # for a list of decoders
    title: ClassVar[str]  # for a menu
    notes: ClassVar[str]  # what it is, and when to choose it
    smaller: ClassVar[str] = "a lower --components"  # how to make it need less memory
    most_channels: ClassVar[int] = 512  # with more, its option `components` is on by default
    needs: ClassVar[tuple[str, ...]] = ()  # modules from the extra that has the method's name
    one_fold: ClassVar[bool] = False  # too slow to fit once a fold, so only fold 0 is held out

    lead_s: float = chosen(0.0, "How far the counts lead the movement.", within=(0, 1))
    fixed: frozenset[str] = frozenset()  # the options that the user gave, which no search changes

    @abstractmethod
    def fit(self, prepared: Prepared, progress: Progress) -> Fitted: ...

    @abstractmethod
    def memory_bytes(self, size: Size) -> float:
        """About what the fit holds at its peak, beside the dataset."""

    @classmethod
    def options(cls) -> list[Field[Any]]:
        return [declared for declared in fields(cls) if "help" in declared.metadata]

    @classmethod
    def given(cls, values: Mapping[str, Any]) -> Self:
        """With those of `values` that are its own, and not None, fixed."""
        own = {f.name: values[f.name] for f in fields(cls) if values.get(f.name) is not None}
        return cls(**own, fixed=frozenset(own))

    @classmethod
    def installed(cls) -> bool:
        return all(map(find_spec, cls.needs))

    @classmethod
    def check_installed(cls) -> None:
        for module in cls.needs:
            require(module, cls.name, f"Training a {cls.name}")

    def settings(self) -> dict[str, Setting]:
        values = {declared.name: getattr(self, declared.name) for declared in self.options()}
        return {name: value for name, value in values.items() if value is not None}

    def in_whole_bins(self, bin_s: float) -> Self:
        """With its times rounded to what the live filter can do."""
        return replace(self, lead_s=whole_bins(self.lead_s, bin_s))

    def n_components(self, n_channels: int) -> int | None:
        """How many principal components stand for the channels; None for no such step."""
        if not hasattr(self, "components"):
            return None
        if self.components is not None:
            return int(self.components) if self.components < n_channels else None
        if n_channels <= self.most_channels:
            return None
        return min(self.most_channels // 2, max(_PROJECTION_VALUES // n_channels, 64))


def whole_bins(duration_s: float, bin_s: float, fewest: int = 0) -> float:
    return round(max(round(duration_s / bin_s), fewest) * bin_s, 9)
