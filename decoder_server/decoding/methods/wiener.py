"""The Wiener filter: ridge regression on a history of counts.

Each channel's filter is linear between knots, which lie wider apart further back. That needs far
fewer weights than one for every bin, and the cost of the fit is their cube.
"""

import numpy as np
from scipy import sparse

from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting import search
from decoder_server.decoding.fitting.dataset import Dataset, Settings
from decoder_server.decoding.fitting.filters import delay_line
from decoder_server.decoding.fitting.moments import MIN_PENALTY, Design, Moments, ridge
from decoder_server.decoding.runtime.linear import LinearModel

_KNOTS_S = (0, 0.04, 0.08, 0.12, 0.16, 0.2, 0.24, 0.28, 0.34, 0.42, 0.5, 0.62, 0.8, 1, 1.5, 2, 3, 5)
_LONGEST_S = 1.0
_LONGEST_AIMED_S = 0.42  # see `search.smoothings`
_LARGEST_STATE = 400  # a step costs its square


def knots(history_s: float | None, bin_s: float) -> list[int]:
    """In bins, from 0 to the first that the filter no longer sees."""
    length = max(round((_LONGEST_S if history_s is None else history_s) / bin_s), 1)
    return sorted({min(round(knot / bin_s), length) for knot in _KNOTS_S} | {length})


def choices(data: Dataset) -> dict[str, search.Choice]:
    longest = min(_LARGEST_STATE // data.dims, int(np.quantile(data.age, 0.99)) + 1)
    lengths = knots(_LONGEST_AIMED_S if data.aimed else _LONGEST_S, data.bin_s)[1:]
    histories = [round(n * data.bin_s, 9) for n in lengths if n <= longest] or [data.bin_s]
    leads = search.leads(data)
    return {
        "regularization": search.penalties(0.1),
        "history_s": search.Choice(histories, histories[-1]),
        "lead_s": search.Choice(leads.values[:: 2 if data.bin_s < 0.04 else 1], 0.0),
    }


def _basis(edges: list[int]) -> Array:
    """J × H triangles of unit length, one on each knot but the last."""
    peaks = np.eye(len(edges))[:-1]
    triangles = np.array([np.interp(np.arange(edges[-1]), edges, peak) for peak in peaks])
    return np.asarray(triangles / np.linalg.norm(triangles, axis=1, keepdims=True))


def moments(data: Dataset, settings: Settings) -> list[Moments]:
    edges = knots(settings["history_s"], data.bin_s)
    n_bins, width = data.inputs.shape
    # A shorter history is the first columns of a longer one.
    if data.cache.get("knots", [])[: len(edges)] != edges:
        data.cache.clear()
        columns = np.empty((n_bins, (len(edges) - 1) * width), np.float32)
        for j, triangle in enumerate(_basis(edges)):
            taps = np.flatnonzero(triangle[:n_bins])
            bands = np.array([np.roll(data.age >= k, -k) * triangle[k] for k in taps])
            history = sparse.dia_array((bands.reshape(-1, n_bins), -taps), shape=(n_bins, n_bins))
            columns[:, j * width : (j + 1) * width] = history.tocsr() @ data.inputs
        data.cache.update(knots=edges, design=Design(columns, data.fold))
    design: Design = data.cache["design"]
    velocity = data.ahead(data.velocity, data.bins(settings["lead_s"]))
    return design.moments(velocity, (len(edges) - 1) * width)


def solve(sums: Moments, settings: Settings, bin_s: float, dims: int) -> LinearModel:
    basis = _basis(knots(settings["history_s"], bin_s))
    penalty = np.full(len(sums["xx"]), max(settings["regularization"], 100 * MIN_PENALTY))
    penalty[len(penalty) // len(basis) - 1] = 100 * MIN_PENALTY  # the intercept
    weights = ridge(sums["xx"], sums["xy"], penalty * sums["n"]).reshape(len(basis), -1, dims)
    return delay_line(np.einsum("jh,jmd->hdm", basis, weights))
