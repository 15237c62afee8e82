"""What is asked of the extractor, and what is known of the signal."""

from dataclasses import dataclass
from enum import StrEnum
from itertools import pairwise

import numpy as np

from decoder_client.wire import MAX_CHANNELS
from decoder_server.blocks.block import Array
from decoder_server.errors import UserError

MAX_ORDER = 4
MAX_RATE_HZ = 1e6
LOWEST_EDGE = 0.001  # of the sampling rate; below it, float32 cannot place the filter's poles
MICROVOLTS = {"uv": 1.0, "microvolts": 1.0, "mv": 1e3, "millivolts": 1e3, "v": 1e6, "volts": 1e6}


class Reference(StrEnum):
    NONE = "none"
    AVERAGE = "average"
    REGRESSION = "regression"


@dataclass(frozen=True, eq=False)
class Signal:
    """N channels of voltage."""

    rate_hz: float
    gain_uv: Array  # N, microvolts for each unit of a sample; 1 where the source does not say
    names: list[str] | None = None

    @property
    def n_channels(self) -> int:
        return len(self.gain_uv)


@dataclass(frozen=True)
class VoltageOptions:
    """The defaults are the recipe of BRAND (Ali et al. 2024)."""

    bin_ms: float = 20.0
    reference: Reference = Reference.AVERAGE
    groups: tuple[int, ...] = ()  # sizes of runs of channels; one size repeats, and none is all
    low_hz: float = 250.0
    high_hz: float = 5000.0
    order: int = 4
    threshold_rms: float = -4.5
    threshold_uv: float | None = None  # in place of `threshold_rms`
    power: bool = False
    db: bool = False
    blank: float | None = None  # the share of channels that, firing at once, make an artifact

    def __post_init__(self) -> None:
        if not 1 <= self.bin_ms <= 10_000:
            raise UserError(f"--bin-ms must be 1 to 10,000 for voltage; got {self.bin_ms:g}.")
        if not 0 < self.low_hz < self.high_hz:
            raise UserError(
                f"{self.low_hz:g} to {self.high_hz:g} Hz is not a band. "
                f"--low-hz must be above 0 and below --high-hz."
            )
        if not 1 <= self.order <= MAX_ORDER:
            raise UserError(f"--order must be 1 to {MAX_ORDER}; got {self.order}.")
        for flag, value in (("rms", self.threshold_rms), ("uv", self.threshold_uv)):
            if value is not None and not -1e9 < value < 0:
                raise UserError(f"--threshold-{flag} must be negative, as spikes are; got {value}.")
        if self.blank is not None and not 0 < self.blank <= 1:
            raise UserError(f"--blank is a share of the channels, such as 0.3; got {self.blank:g}.")
        if self.db and not self.power:
            raise UserError("--db is the unit of power. Give --power too.")
        if any(size < 1 for size in self.groups):
            raise UserError("Each of --groups must have at least one channel.")

    def check(self, signal: Signal) -> None:
        """Refuse a signal that these options cannot be applied to."""
        rate_hz = signal.rate_hz
        if not 0 < rate_hz <= MAX_RATE_HZ:
            raise UserError(f"{rate_hz:g} Hz is not a sampling rate of voltage, such as 30000.")
        if self.high_hz >= rate_hz / 2:
            raise UserError(
                f"A sampling rate of {rate_hz:g} Hz carries only frequencies below half of it, "
                f"{rate_hz / 2:g} Hz (Nyquist), and the band is {self.low_hz:g} to "
                f"{self.high_hz:g} Hz. Use the broadband signal, check the rate, or lower "
                f"--high-hz."
            )
        if self.low_hz < LOWEST_EDGE * rate_hz:
            raise UserError(
                f"At {rate_hz:g} Hz, --low-hz must be at least {LOWEST_EDGE * rate_hz:g}: "
                f"the filter is made for the spike band."
            )
        if self.bin_ms / 1000 * rate_hz < 1:
            raise UserError(f"A bin of {self.bin_ms:g} ms holds no sample at {rate_hz:g} Hz.")
        if not 0 < signal.n_channels * (1 + self.power) <= MAX_CHANNELS:
            raise UserError(f"A bin holds 1 to {MAX_CHANNELS:,} features. Use fewer channels.")
        if not np.isfinite(signal.gain_uv).all():
            raise UserError("The source gives a gain that is not a number. Give --gain-uv.")
        self.spans(signal.n_channels)

    def spans(self, n_channels: int) -> list[slice]:
        """The channels of each group."""
        sizes = self.groups or (n_channels,)
        if len(sizes) == 1:
            sizes *= n_channels // sizes[0]
        if sum(sizes) != n_channels:
            raise UserError(
                f"--groups {','.join(map(str, self.groups))} does not divide the {n_channels} "
                f"channels. Give one size that does, or the size of each group, as in 96,32."
            )
        edges = [sum(sizes[:i]) for i in range(len(sizes) + 1)]
        return [slice(first, stop) for first, stop in pairwise(edges)]
