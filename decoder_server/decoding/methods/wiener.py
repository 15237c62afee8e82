"""The Wiener filter: ridge regression on a history of counts.

Each channel's filter is linear between knots, which lie wider apart further back. That needs far
fewer weights than one for every bin, and the cost of the fit is their cube.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting import options, search
from decoder_server.decoding.fitting.dataset import Dataset
from decoder_server.decoding.fitting.design import Design
from decoder_server.decoding.fitting.filters import delay_line
from decoder_server.decoding.fitting.linear import Layout, LinearMethod
from decoder_server.decoding.fitting.method import Setting, Size, whole_bins
from decoder_server.decoding.fitting.moments import MIN_PENALTY, WIDE, Moments, ridge
from decoder_server.decoding.runtime.linear import LinearModel

_KNOTS_S = (0, 0.04, 0.08, 0.12, 0.16, 0.2, 0.24, 0.28, 0.34, 0.42, 0.5, 0.62, 0.8, 1, 1.5, 2, 3, 5)
_LONGEST_S = 1.0
_LONGEST_AIMED_S = 0.42  # see `search.smoothings`
_FINEST_S = 0.04  # the least distance between knots
_PENALTY_RISE_PER_S = 12.0
_LARGEST_STATE = 400  # a step costs its square


@dataclass(frozen=True)
class WienerFilter(LinearMethod):
    name = "wiener"
    short = "Wiener"
    title = "Wiener filter"
    notes = (
        "Ridge regression on a history of counts. "
        "Choose it for the best linear fit to measured movement."
    )
    smaller = "a shorter --history-s, a lower --components"
    most_channels = 256
    solve_only = ("regularization", "penalty_rise_per_s")

    regularization: float = options.regularization_option(0.1)
    history_s: float = options.chosen(_LONGEST_S, "How far back the filter looks.", within=(0, 10))
    components: int | None = options.components_option()
    # Older bins tell less and mislead more, so their weights are held smaller.
    penalty_rise_per_s: float = 0.0

    def settings(self) -> dict[str, Setting]:
        return super().settings() | {"penalty_rise_per_s": self.penalty_rise_per_s}

    def in_whole_bins(self, bin_s: float) -> Self:
        return replace(super().in_whole_bins(bin_s), history_s=whole_bins(self.history_s, bin_s, 1))

    def memory_bytes(self, size: Size) -> float:
        edges = _knots(self.history_s, size.bin_s)
        columns = size.width * (len(edges) - 1)
        state = 8 * edges[-1] * (size.n_bins + 64 * edges[-1])  # as if for a few dimensions
        return Design.memory_bytes(size.n_bins, columns) + state

    def choices(self, data: Dataset) -> dict[str, search.Choice]:
        longest = min(_LARGEST_STATE // data.dims, int(np.quantile(data.age, 0.99)) + 1)
        lengths = _knots(_LONGEST_AIMED_S if data.aimed else _LONGEST_S, data.bin_s)[1:]
        histories = [round(n * data.bin_s, 9) for n in lengths if n <= longest] or [data.bin_s]
        leads = search.leads(data)
        # The rise may go where a given penalty is too high. A free choice overfits a short block.
        rises = [0.0] * ("regularization" in self.fixed) + [_PENALTY_RISE_PER_S]
        return {
            "regularization": search.penalties(self.regularization),
            "penalty_rise_per_s": search.Choice(rises, _PENALTY_RISE_PER_S),
            "history_s": search.Choice(histories, histories[-1]),
            "lead_s": search.Choice(leads.values[:: 2 if data.bin_s < 0.04 else 1], 0.0),
        }

    def moments(self, data: Dataset) -> list[Moments]:
        edges, kept = _knots(self.history_s, data.bin_s), data.cache.key
        # A shorter history is the first columns of a longer one.
        longer = kept if isinstance(kept, list) and kept[: len(edges)] == edges else edges
        design = data.cache.get(longer, lambda: _design(data, longer))
        velocity = data.ahead(data.velocity, data.bins(self.lead_s))
        return design.moments(velocity, (len(edges) - 1) * data.width)

    def solve(self, sums: Moments, layout: Layout) -> LinearModel:
        edges = _knots(self.history_s, layout.bin_s)
        basis, ages_s = _basis(edges), layout.bin_s * np.array(edges[:-1])
        least = max(self.regularization, 100 * MIN_PENALTY)
        by_age = least * (1 + self.penalty_rise_per_s * ages_s)
        penalty = np.repeat(by_age, len(sums["xx"]) // len(basis))
        penalty[len(penalty) // len(basis) - 1] = 100 * MIN_PENALTY  # the intercept
        weights = ridge(sums["xx"], sums["xy"], penalty * sums["n"])
        by_knot = weights.reshape(len(basis), -1, layout.dims)
        return delay_line(np.einsum("jh,jmd->hdm", basis, by_knot))


def _knots(history_s: float, bin_s: float) -> list[int]:
    """In bins, from 0 to the first that the filter no longer sees."""
    length = max(round(history_s / bin_s), 1)
    return sorted({min(round(knot / bin_s), length) for knot in _KNOTS_S} | {length})


def _basis(edges: list[int]) -> Array:
    """J × H triangles of unit length, one on each knot but the last."""
    peaks = np.eye(len(edges))[:-1]
    triangles = np.array([np.interp(np.arange(edges[-1]), edges, peak) for peak in peaks])
    return np.asarray(triangles / np.linalg.norm(triangles, axis=1, keepdims=True))


def _design(data: Dataset, edges: list[int]) -> Design:
    from scipy import sparse

    basis = _basis(edges)
    knot, delay = np.nonzero(basis)

    def columns(rows: Array) -> Array:
        """Each triangle's sum over the inputs before each row, as one sparse product."""
        row, tap = np.nonzero(delay <= data.age[rows, None])
        places = row * len(basis) + knot[tap], rows[row] - delay[tap]
        shape = len(rows) * len(basis), len(data.inputs)
        weights = basis[knot, delay].astype(data.inputs.dtype)[tap]
        sums = sparse.csr_array((weights, places), shape) @ data.inputs
        return np.asarray(sums).reshape(len(rows), -1)

    width = len(basis) * data.width
    # Rows closer together than the knots nearly repeat each other, and wide ones cost much.
    plenty = width > WIDE and len(data.inputs) > 4 * width
    return Design(data, columns, width, max(int(_FINEST_S / data.bin_s), 1) if plenty else 1)
