"""Standing in for channels that are lost, with what the other channels say of them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.fitting import knowledge

_WIDEST_MAP = 512  # channels; a larger square would bloat the decoder's file


@dataclass(frozen=True, eq=False)
class Substitution:
    """A trusted channel is itself about its new mean; any other is loadings @ readout @ all."""

    trusted: Array  # N flags
    loadings: Array  # N × K, of the features that the decoder expects
    readout: Array  # K × N, from today's centred features to factors
    mean: Array  # N, of today's features

    def through(self, weights: Array) -> Array:
        """Weights (... × N) on the expected features, as weights on today's."""
        stand_in = (weights * ~self.trusted) @ self.loadings @ self.readout
        return np.asarray(weights * self.trusted + stand_in)


def substitute(decoder: Decoder, change: Substitution) -> dict[str, Any]:
    """The model, mean and extras of a decoder that takes today's features."""
    old: Any = decoder.model  # every model takes features through B and c
    weights = change.through(old.B)
    model = replace(old, B=weights, c=old.c + old.B @ decoder.mean - weights @ change.mean)

    kept = dict(decoder.extras)
    inputs = knowledge.stored_inputs(decoder)
    if inputs and (inputs.projection is not None or decoder.n_channels <= _WIDEST_MAP):
        # SmoothBatch goes on in the space of the old inputs, where its moments still hold.
        axes = np.eye(decoder.n_channels) if inputs.projection is None else inputs.projection.T
        projection = (change.through(axes * inputs.weight) * inputs.spread).T.astype(np.float16)
        center = inputs.center + change.mean - decoder.mean
        kept |= knowledge.pack(replace(inputs, center=center, projection=projection))
    else:
        kept = {name: array for name, array in kept.items() if not name.startswith("moments.")}
    return {"model": model, "mean": change.mean, "extras": kept}
