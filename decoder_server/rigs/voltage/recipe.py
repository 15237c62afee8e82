"""All that fixes the features, and the file that carries it from one day to the next."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.blocks.storage import atomic_path, read_arrays
from decoder_server.errors import UserError
from decoder_server.rigs.voltage.options import Reference, Signal, VoltageOptions

FORMAT, VERSION = "decoder-server extractor", 1
SUFFIX = ".extractor"
RATE_TOLERANCE = 0.001  # each probe's calibrated rate is a little off the nominal


@dataclass(frozen=True, eq=False)
class Recipe:
    """For N channels."""

    options: VoltageOptions
    rate_hz: float
    names: list[str] | None
    rms_uv: Array  # N, after the reference and the filter; 0 for a channel that is left out
    threshold_uv: Array  # N
    weights: list[Array]  # of a regression, G × G for each group: referenced = filtered @ weights
    faults: dict[str, list[int]]  # the channels of each kind in faults.py

    @property
    def n_channels(self) -> int:
        return len(self.rms_uv)

    @property
    def channel_names(self) -> list[str]:
        return self.names or [f"ch{channel}" for channel in range(self.n_channels)]

    @property
    def feature_names(self) -> list[str] | None:
        """Crossings come first, and then any power."""
        if not self.options.power:
            return self.names
        return [*self.channel_names, *(f"{name} power" for name in self.channel_names)]

    def check(self, signal: Signal, origin: str) -> None:
        """Refuse a signal that is not the one that this was learnt from."""
        cure = "Name a new --extractor file to learn afresh."
        same_rate = abs(signal.rate_hz / self.rate_hz - 1) <= RATE_TOLERANCE
        if signal.n_channels != self.n_channels or not same_rate:
            raise UserError(
                f"This signal has {signal.n_channels} channels at {signal.rate_hz:g} Hz, and "
                f"{origin} is for {self.n_channels} channels at {self.rate_hz:g} Hz. {cure}"
            )
        known = set(self.names or ())
        for own, given in zip(self.names or (), signal.names or (), strict=False):
            if own != given and given in known:
                raise UserError(
                    f"This signal has the channel {given!r} where {origin} has {own!r}. "
                    f"Put the channels in the same order. Or: {cure}"
                )

    def save(self, path: Path) -> None:
        header = {
            "format": FORMAT,
            "version": VERSION,
            "options": asdict(self.options),
            "rate_hz": self.rate_hz,
            "names": self.names,
            "faults": self.faults,
        }
        arrays = {f"weights_{group}": weights for group, weights in enumerate(self.weights)}
        arrays |= {"rms_uv": self.rms_uv, "threshold_uv": self.threshold_uv}
        with atomic_path(path) as partial, partial.open("wb") as file:
            np.savez(file, header=json.dumps(header), **arrays)  # type: ignore[arg-type]


def load_recipe(path: Path) -> Recipe:
    arrays = read_arrays(path, str(path))
    try:
        header = json.loads(str(arrays["header"]))
        if header["format"] != FORMAT:
            raise ValueError(header["format"])
        if header["version"] > VERSION:
            raise UserError(
                f"{path} has format version {header['version']}, and this release reads up to "
                f"{VERSION}. Update decoder-server."
            )
        stored = header["options"]
        typed = {"reference": Reference(stored["reference"]), "groups": tuple(stored["groups"])}
        recipe = Recipe(
            VoltageOptions(**stored | typed),
            float(header["rate_hz"]),
            header["names"],
            arrays["rms_uv"].astype(np.float32),
            arrays["threshold_uv"].astype(np.float32),
            [arrays[f"weights_{g}"] for g in range(sum(k.startswith("weights_") for k in arrays))],
            header["faults"],
        )
        _check_arrays(recipe)
    except UserError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise UserError(
            f"{path} is not an extractor file, or is damaged ({error!r:.80}). "
            f"Name the {SUFFIX} file that 'extract' or a bridge wrote, or a new one."
        ) from error
    return recipe


def _check_arrays(recipe: Recipe) -> None:
    """The kernel does not check its indices, so nothing of the wrong shape may reach it."""
    n, options = recipe.n_channels, recipe.options
    options.check(Signal(recipe.rate_hz, np.ones(n)))
    sizes = [span.stop - span.start for span in options.spans(n)]
    squares = [(size, size) for size in sizes if options.reference == Reference.REGRESSION]
    arrays = [recipe.rms_uv, recipe.threshold_uv, *recipe.weights]
    if [array.shape for array in arrays] != [(n,), (n,), *squares]:
        raise ValueError("its arrays have the wrong shapes")
    if not all(np.isfinite(array).all() for array in arrays):
        raise ValueError("it has numbers that are not finite")
    named = [channel for channels in recipe.faults.values() for channel in channels]
    if len(recipe.channel_names) != n or not set(named) <= set(range(n)):
        raise ValueError("it names other channels than it has")
