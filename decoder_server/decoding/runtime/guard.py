"""Bounds on each channel, so that an artefact cannot throw the cursor."""

from dataclasses import dataclass

import numpy as np

from decoder_server.blocks.block import Array


@dataclass(frozen=True, eq=False)
class Guard:
    low: Array  # N, of the features
    high: Array  # N

    def __post_init__(self) -> None:
        if self.low.ndim != 1 or self.low.shape != self.high.shape or (self.low > self.high).any():
            raise ValueError("the guard's bounds do not fit together")

    @property
    def n_channels(self) -> int:
        return len(self.low)

    def apply(self, features: Array) -> tuple[Array, bool]:
        """One bin's N features within their bounds, and whether the bin counts as bounded."""
        bounded = np.minimum(np.maximum(features, self.low), self.high)
        return bounded, bool((bounded != features).any())
