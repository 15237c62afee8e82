"""What a user can say about a file that does not explain itself."""

import io
import re
from dataclasses import dataclass, field
from typing import Any

from decoder_server.blocks.block import BIN_FIELDS
from decoder_server.errors import UserError

MAP_FIELDS = (
    *BIN_FIELDS,
    *("bin_s", "bin_ms", "channels", "spike_time", "unit", "kinematics_time"),
    *("target_deg", "target_rad", "target_label", "active_target"),
    *("trial_start", "trial_stop", "target_time", "go_time", "go_bin"),
)
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
AXES = ("trials", "bins", "channels")


def _option(help: str, default: Any = None) -> Any:
    return field(default=default, metadata={"help": help})


@dataclass(frozen=True)
class ReadOptions:
    """JSON values only, so that commands and uploads take the same options."""

    bin_ms: float | None = _option("Bin width of the block: 20 for spike times, else the file's.")
    map: dict[str, str] = field(
        default_factory=dict, metadata={"help": "Where a field is, such as counts=data.spikes."}
    )
    rates: bool = _option("The values are spikes/s.", False)
    as_is: bool = _option("Keep values that do not look like spike counts.", False)
    fractional: bool = _option("Bin spike times by fractional intervals; offline only.", False)
    file_bin_ms: float | None = _option("Width of the file's own bins, to sum them to wider ones.")
    time_unit: str | None = _option("Unit of the file's times: s, ms, us, or a rate like 30000Hz.")
    kinematics_hz: float | None = _option("Sampling rate of kinematics that have no times.")
    channels_in: str | None = _option("Whether channels are the file's 'rows' or 'columns'.")
    axes: str | None = _option("Order of an array with three axes, such as trials,bins,channels.")
    cut_trials: bool = _option("Time is missing between trials, and no time column says so.", False)
    skip_bad: bool = _option("Take a table's cells that are not numbers as unknown.", False)
    encoding: str | None = _option("Encoding of a table that is not Unicode, such as cp1251.")
    decimal: str | None = _option("A table's decimal mark: 'point' or 'comma'.")
    directions: str | None = _option(
        "Where numbered directions lie: degrees for each label in order (0,90,180,270), "
        "LABEL=DEGREES pairs, or a table of labels and points."
    )
    units: str | None = _option("Which sorted units to keep: 'good' or 'all'; else all but noise.")

    def __post_init__(self) -> None:
        for name in ("bin_ms", "file_bin_ms"):
            self._expect(name, _within(getattr(self, name), 0.1, 1e4), "0.1 to 10000 milliseconds")
        self._expect("kinematics_hz", _within(self.kinematics_hz, 0.1, 1e6), "a rate in Hz")
        for name in ("rates", "as_is", "fractional", "cut_trials", "skip_bad"):
            self._expect(name, isinstance(getattr(self, name), bool), "true or false")
        self._expect("channels_in", self.channels_in in ("rows", "columns"), "rows or columns")
        self._expect("axes", self.axis_order is not None, "trials,bins,channels in any order")
        self._expect("decimal", self.decimal in ("point", "comma"), "point or comma")
        self._expect("units", self.units in ("good", "all"), "good or all")
        self._expect("directions", isinstance(self.directions, str), "text such as 0,90,180,270")
        self._expect("time_unit", self.tick_s is not None, "s, ms, us or a rate such as 30000Hz")
        self._expect("encoding", _is_encoding(self.encoding), "an encoding such as cp1252")
        texts = isinstance(self.map, dict) and all(isinstance(v, str) for v in self.map.values())
        if not texts:
            raise UserError("--map takes FIELD=SOURCE, such as counts=data.spikes.")
        if unknown := [name for name in self.map if name not in MAP_FIELDS]:
            raise UserError(f"--map has no field {unknown[0]!r}. Use: {', '.join(MAP_FIELDS)}.")
        if self.rates and self.as_is:
            raise UserError("--rates converts the values and --as-is keeps them. Give only one.")

    @property
    def tick_s(self) -> float | None:
        """Seconds in one unit of the file's times, if the user said."""
        unit = str(self.time_unit).lower()
        if rate := re.fullmatch(r"([1-9]\d{0,9}(?:\.\d+)?) ?(k?)hz", unit):
            return 1 / float(rate[1]) / (1000 if rate[2] else 1)
        return SECONDS.get(unit)

    @property
    def axis_order(self) -> tuple[int, ...] | None:
        """Where the trials, the bins and the channels are, if the user said."""
        given = str(self.axes).lower().replace(" ", "").split(",")
        return tuple(map(given.index, AXES)) if sorted(given) == sorted(AXES) else None

    def _expect(self, name: str, valid: bool, what: str) -> None:
        if not valid and (value := getattr(self, name)) is not None:
            raise UserError(f"--{name.replace('_', '-')} takes {what}; got {value!r}.")


def _within(value: Any, low: float, high: float) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and low <= value <= high


def _is_encoding(name: Any) -> bool:
    try:
        io.TextIOWrapper(io.BytesIO(), name)
    except (LookupError, TypeError, ValueError):
        return False
    return True
