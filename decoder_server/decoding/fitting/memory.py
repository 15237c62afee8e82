"""Whether a fit can have the memory that it needs."""

from collections.abc import Sequence

import psutil

from decoder_server.blocks.block import Block
from decoder_server.decoding.fitting.method import Method, Size
from decoder_server.errors import UserError


def check_memory(method: Method, blocks: Sequence[Block]) -> None:
    """Refuse a fit whose largest arrays would not fit in the memory that is free."""
    if not blocks:
        return
    n_bins, n_channels = sum(map(len, blocks)), blocks[0].n_channels
    size = Size(n_bins, method.n_components(n_channels) or n_channels, blocks[0].bin_s)
    prepared = 8 * (3 * min(n_bins, 4000) * n_channels + n_bins * size.width)
    needed = prepared + method.memory_bytes(size)
    if needed > (free := psutil.virtual_memory().available):
        raise UserError(
            f"Fitting {method.name} on {n_bins:,} bins of {n_channels:,} channels needs about "
            f"{needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. "
            f"Shrink it with {method.smaller}, or use fewer bins."
        )
