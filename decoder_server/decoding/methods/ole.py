"""The optimal linear estimator (Salinas and Abbott 1994), on smoothed counts."""

# ruff: noqa: RUF009  (the option functions return dataclass fields)

from dataclasses import dataclass
from functools import partial
from typing import Literal, get_args

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting import options, search
from decoder_server.decoding.fitting.dataset import Dataset, moving
from decoder_server.decoding.fitting.design import Design
from decoder_server.decoding.fitting.filters import delay_line, retention, smoothed_rows
from decoder_server.decoding.fitting.linear import Layout, LinearMethod
from decoder_server.decoding.fitting.moments import MIN_PENALTY, Moments, inverse, ridge
from decoder_server.decoding.runtime.linear import LinearModel

Covariance = Literal["full", "independent"]


@dataclass(frozen=True)
class OptimalLinearEstimator(LinearMethod):
    name = "ole"
    short = "OLE"
    title = "Optimal linear (OLE)"
    notes = "Ridge regression on smoothed counts. Choose it for most work."

    smoothing_s: float = options.smoothing_option(0.13)
    regularization: float = options.regularization_option(0.1)
    covariance: Covariance = options.option(
        "full",
        "'independent' uses tuning curves and variances alone, for units recorded apart.",
        among=get_args(Covariance),
    )
    components: int | None = options.components_option()

    def choices(self, data: Dataset) -> dict[str, search.Choice]:
        return {
            "regularization": search.penalties(self.regularization),
            "lead_s": search.leads(data),
            "smoothing_s": search.smoothings(data, self.smoothing_s),
        }

    def moments(self, data: Dataset) -> list[Moments]:
        keep = retention(self.smoothing_s, data.bin_s)
        columns = partial(smoothed_rows, data.inputs, data.age, keep)
        design = data.cache.get(keep, lambda: Design(data, columns, data.width))
        regressors = _tuning_terms(data) if self.covariance == "independent" else data.velocity
        return design.moments(data.ahead(regressors, data.bins(self.lead_s)))

    def solve(self, sums: Moments, layout: Layout) -> LinearModel:
        """D = Q⁻¹L, where Q is the products of rates and L those of rates and velocity."""
        keep = retention(self.smoothing_s, layout.bin_s)
        products = sums["xx"]
        if self.covariance == "independent":
            # Georgopoulos et al. 1999: Qᵢₖ = δᵢₖσᵢ² + the mean product of two tuning curves.
            curves = sums["xy"] @ inverse(sums["yy"]) @ sums["xy"].T
            products = curves + np.diag(np.maximum(np.diag(products - curves), 0))
        smoothed_variance = (1 - keep) / (1 + keep)  # of white noise with a variance of 1
        penalty = np.full(len(products), max(self.regularization, MIN_PENALTY))
        penalty[-1] = MIN_PENALTY  # the intercept
        weights = ridge(
            products, sums["xy"][:, : layout.dims], penalty * sums["n"] * smoothed_variance
        )
        return delay_line((1 - keep) * weights.T[None], keep)


def _tuning_terms(data: Dataset) -> Array:
    """Of a tuning curve: cosine and speed terms, and a level for each direction."""
    velocity = data.velocity
    nearest = np.argmax(np.nan_to_num(velocity) @ data.compass.T, axis=1)
    levels = np.eye(len(data.compass))[nearest] * moving(velocity)[:, None]
    speed = np.linalg.norm(velocity, axis=1)
    return np.column_stack([velocity, speed, levels, np.ones(len(speed))])
