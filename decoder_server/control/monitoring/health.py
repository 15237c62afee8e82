"""Follow each channel's activity, and flag those that go silent or wild."""

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.control.models.stream import Flag
from decoder_server.decoding.decoder import Decoder

DISPLAY_S = 0.2  # time constant of the rates that dashboards show
JUDGED_S = 3.0  # and of the mean and the spread that are judged
SILENT_S = 5.0
SILENT_SPIKES = 50  # a slow unit is silent only once it has missed this many
WILD_SIGMAS = 2.0  # a mean this far off, in units of one bin's spread, is no tuning
WILD_SPREAD = 5.0
WILD_FLOOR_HZ = 30.0  # so that a unit that was almost silent may fire a little
UNCALIBRATED_WILD_HZ = 400.0


class ChannelHealth:
    """All times are the stream's own, so a fast replay is judged like a live one."""

    def __init__(self, channels: int, bin_s: float) -> None:
        self.layout = channels, bin_s
        self._bins = 0
        self._shown, self._mean, self._square = np.zeros((3, channels))
        self._last = np.zeros(channels)
        self._unchanged = np.zeros(channels, int)  # bins since each value last changed

    def add(self, rows: Array) -> None:
        """The counts of some bins, a row each."""
        rows = rows.astype(float)
        changed = np.diff(rows, axis=0, prepend=self._last[None]) != 0
        since = np.argmax(changed[::-1], axis=0)
        self._unchanged = np.where(changed.any(axis=0), since, self._unchanged + len(rows))
        self._shown = self._follow(self._shown, rows, DISPLAY_S)
        self._mean = self._follow(self._mean, rows, JUDGED_S)
        self._square = self._follow(self._square, rows * rows, JUDGED_S)
        self._last, self._bins = rows[-1], self._bins + len(rows)

    def rates_hz(self) -> list[float]:
        rates: list[float] = np.round(self._shown / self.layout[1], 2).tolist()
        return rates

    def flags(self, decoder: Decoder | None, names: list[str] | None) -> list[Flag]:
        """Against the decoder's calibration, or against the other channels with no decoder."""
        channels, bin_s = self.layout
        if self._bins * bin_s < SILENT_S or (decoder and decoder.n_channels != channels):
            return []
        filled = -np.expm1(-self._bins * bin_s / JUDGED_S)
        mean = self._mean / filled
        spread = np.sqrt(np.maximum(self._square / filled - mean**2, 0))
        silent = self._unchanged * bin_s >= SILENT_S
        baseline, std = (_extra(decoder, name) for name in ("baseline", "std"))
        if baseline is not None and std is not None:
            floor = WILD_FLOOR_HZ * bin_s
            silent &= (std > 0) & (np.abs(baseline) * self._unchanged >= SILENT_SPIKES)
            wild = np.abs(mean - baseline) > np.maximum(WILD_SIGMAS * std, floor)
            wild |= spread > np.maximum(WILD_SPREAD * std, 2 * np.sqrt(floor))
        else:
            wild = mean > max(UNCALIBRATED_WILD_HZ * bin_s, 10 * float(np.median(np.abs(mean))))
        ignored = set(decoder.info.get("masked", [])) if decoder else set()
        names = decoder.channels if decoder else names
        return [
            Flag(
                channel=i,
                name=str(names[i]) if names and len(names) == channels else f"ch{i}",
                flag="silent" if silent[i] and not (wild[i] and self._last[i]) else "wild",
                rate_hz=round(float(mean[i]) / bin_s, 2),
            )
            for i in np.flatnonzero(silent | (wild & (mean != 0))).tolist()
            if i not in ignored
        ]

    def _follow(self, old: Array, rows: Array, time_constant_s: float) -> Array:
        keep = np.exp(-self.layout[1] / time_constant_s)
        weights = (1 - keep) * keep ** np.arange(len(rows))[::-1]
        return np.asarray(keep ** len(rows) * old + weights @ rows)


def _extra(decoder: Decoder | None, name: str) -> Array | None:
    values = decoder.extras.get(name) if decoder else None
    usable = decoder and values is not None and values.shape == (decoder.n_channels,)
    return values if usable and values is not None and values.dtype.kind == "f" else None
