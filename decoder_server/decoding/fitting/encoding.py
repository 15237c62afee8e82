"""What the inputs would have been had the subject meant another movement."""

from dataclasses import dataclass

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting import search
from decoder_server.decoding.fitting.dataset import Dataset
from decoder_server.decoding.fitting.moments import inverse
from decoder_server.decoding.fitting.scores import known_rows

_MOST_VALUES = 4_000_000  # a longer recording is sampled


@dataclass(frozen=True, eq=False)
class Encoding:
    """input = b·v + bₙ|v| + b₀ + the rest (Moran and Schwartz 1999), for the v that it leads."""

    data: Dataset
    lead_s: float
    velocity: Array  # T × D, that each bin leads; NaN in bins that were not used
    slopes: Array  # (D + 2) × M
    explained: float  # the sum of squares that direction accounts for

    @property
    def known(self) -> Array:
        return known_rows(self.velocity)

    def inputs(self, rows: Array, velocity: Array) -> Array:
        """... × M: the inputs of some `known` rows, real noise and all, at another velocity."""
        change = _terms(velocity) - _terms(self.velocity[rows])
        return np.asarray(self.data.inputs[rows, :-1] + change @ self.slopes)


def fit_encoding(data: Dataset, used: Array | None = None) -> Encoding:
    """From the rows that are `used`, at the lead at which direction explains most."""
    velocity = data.velocity if used is None else np.where(used[:, None], data.velocity, np.nan)
    leads_s = [0.0] if data.aimed else search.leads(data).values
    fits = (_at_lead(data, velocity, lead_s) for lead_s in leads_s)
    return max(fits, key=lambda fit: fit.explained)


def _at_lead(data: Dataset, velocity: Array, lead_s: float) -> Encoding:
    led, dims = data.ahead(velocity, data.bins(lead_s)), data.dims
    sample = slice(None, None, data.inputs.size // _MOST_VALUES + 1)
    terms = np.where(known_rows(led[sample])[:, None], _terms(led[sample]), 0)
    gram, cross = terms.T @ terms, terms.T @ data.inputs[sample, :-1]
    slopes, undirected = inverse(gram) @ cross, inverse(gram[dims:, dims:]) @ cross[dims:]
    explained = (slopes * cross).sum() - (undirected * cross[dims:]).sum()
    return Encoding(data, lead_s, led, slopes, float(explained))


def _terms(velocity: Array) -> Array:
    speed = np.linalg.norm(velocity, axis=-1, keepdims=True)
    return np.concatenate([velocity, speed, np.ones(speed.shape)], axis=-1)
