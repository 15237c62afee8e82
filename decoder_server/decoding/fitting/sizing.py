"""How many inputs a method is fitted on, and whether that fits in memory."""

import psutil

from decoder_server.decoding.methods.wiener import knots
from decoder_server.decoding.options import FitOptions
from decoder_server.errors import UserError

HIDDEN_UNITS = 96
_MOST_CHANNELS = {"ole": 512, "kalman": 512, "wiener": 256, "gru": 512}  # fitted as they are
_PROJECTION_VALUES = 1_300_000  # keeps the decoder's file to a few megabytes


def components(options: FitOptions, n_channels: int) -> int | None:
    """How many principal components stand for the channels; None for no such step."""
    if options.method == "pv":
        return None
    if options.components is not None:
        return options.components if options.components < n_channels else None
    if n_channels <= (most := _MOST_CHANNELS[options.method]):
        return None
    return min(most // 2, max(_PROJECTION_VALUES // n_channels, 64))


def check_memory(options: FitOptions, n_bins: int, n_channels: int, bin_s: float) -> None:
    """Refuse a fit whose largest arrays would not fit in the memory that is free."""
    width = components(options, n_channels) or n_channels
    floats = (
        3 * min(n_bins, 4000) * n_channels + (1 if options.method == "pv" else 4) * n_bins * width
    )
    cure = "a lower --components"
    if options.method == "pv":
        cure = "the method ole and a low --components"
    elif options.method == "gru":
        hidden = options.hidden_units or HIDDEN_UNITS
        floats += 30 * hidden * (hidden + width + 1000) + 4 * n_bins * hidden
        cure = "fewer --hidden-units, a lower --components"
    elif options.method == "wiener":
        edges = knots(options.history_s, bin_s)
        columns = width * (len(edges) - 1)
        floats += n_bins * columns // 2 + 14 * columns**2
        if options.history_s is not None:  # the state, as if for 4 dimensions
            floats += 4 * edges[-1] * (n_bins + 16 * edges[-1])
        cure = "a shorter --history-s, a lower --components"
    else:
        floats += 14 * width**2
    if (needed := 8 * floats) > (free := psutil.virtual_memory().available):
        raise UserError(
            f"Fitting {options.method} on {n_bins:,} bins of {n_channels:,} channels needs about "
            f"{needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. "
            f"Shrink it with {cure}, or use fewer bins."
        )
