"""Making today's channels look like those that a decoder was fitted on."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.fitting import knowledge
from decoder_server.decoding.fitting.channels import Inputs
from decoder_server.decoding.fitting.factors import Factors

_WIDEST_MAP = 512  # channels; a larger square would bloat the decoder's file


@dataclass(frozen=True, eq=False)
class Substitution:
    """For x = (today's features − mean) · scale, the decoder is given a blend about its own mean:

    trust · x + (1 − trust) · loadings @ readout @ x, where the others stand in for a channel.
    """

    mean: Array  # N
    scale: Array  # N; 0 for a channel that is lost
    trust: Array  # N, from 0 to 1
    loadings: Array  # N × K, of the features that the decoder expects
    readout: Array  # K × N

    @classmethod
    def dropping(cls, decoder: Decoder, kept: Array) -> Self:
        """Only the N flagged channels stay. With no factors, the rest are held at their means."""
        none = Factors(np.zeros((len(kept), 0)), np.zeros(len(kept)), np.array(0))
        factors = knowledge.stored_factors(decoder) or none
        return cls(decoder.mean, 1.0 * kept, 1.0 * kept, factors.loadings, factors.readout(kept))

    def through(self, weights: Array) -> Array:
        """Weights (... × N) on the expected features, as weights on today's."""
        stand_in = (weights * (1 - self.trust)) @ self.loadings @ self.readout
        return np.asarray((weights * self.trust + stand_in) * self.scale)


def rewire(decoder: Decoder, change: Substitution) -> dict[str, Any]:
    """The model, gate and click that take today's features, as changes for `Decoder.child`."""

    def move(weights: Array, offsets: Array) -> tuple[Array, Array]:
        moved = change.through(weights)
        return moved, offsets + weights @ decoder.mean - moved @ change.mean

    return decoder.rewired(move)


def carried_extras(decoder: Decoder, change: Substitution) -> dict[str, Array]:
    """The decoder's extras, with inputs that lead from today's features to its old moments."""
    kept = dict(decoder.extras)
    if (inputs := knowledge.stored_inputs(decoder)) is None:
        return kept
    today = Inputs(inputs.center + change.mean - decoder.mean, inputs.weight * change.scale)
    if inputs.projection is None and decoder.n_channels > _WIDEST_MAP:
        kept = {name: array for name, array in kept.items() if not name.startswith("moments.")}
        return kept | knowledge.pack(today)
    axes = np.eye(decoder.n_channels) if inputs.projection is None else inputs.projection.T
    projection = (change.through(axes * inputs.weight) * today.spread).T
    return kept | knowledge.pack(replace(today, projection=projection.astype(np.float16)))
