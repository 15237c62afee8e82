"""The optimal linear estimator (Salinas and Abbott 1994), on smoothed counts."""

import numpy as np

from decoder_server.decoding.fitting import search
from decoder_server.decoding.fitting.dataset import Dataset, Settings, moving
from decoder_server.decoding.fitting.filters import delay_line, retention, smooth
from decoder_server.decoding.fitting.moments import MIN_PENALTY, Design, Moments, inverse, ridge
from decoder_server.decoding.runtime.linear import LinearModel


def choices(data: Dataset) -> dict[str, search.Choice]:
    return {
        "regularization": search.penalties(0.1),
        "lead_s": search.leads(data),
        "smoothing_s": search.smoothings(data),
    }


def moments(data: Dataset, settings: Settings) -> list[Moments]:
    keep = retention(settings["smoothing_s"], data.bin_s)
    if data.cache.get("keep") != keep:
        data.cache.clear()
        data.cache.update(keep=keep, design=Design(smooth(data.inputs, data.age, keep), data.fold))
    regressors = data.velocity
    if settings["covariance"] == "independent":
        # A tuning curve: cosine and speed terms, and a level for each direction.
        nearest = np.argmax(np.nan_to_num(regressors) @ data.compass.T, axis=1)
        levels = np.eye(len(data.compass))[nearest] * moving(regressors)[:, None]
        speed = np.linalg.norm(regressors, axis=1)
        regressors = np.column_stack([regressors, speed, levels, np.ones(len(speed))])
    design: Design = data.cache["design"]
    return design.moments(data.ahead(regressors, data.bins(settings["lead_s"])))


def solve(sums: Moments, settings: Settings, bin_s: float, dims: int) -> LinearModel:
    """D = Q⁻¹L, where Q is the products of rates and L those of rates and velocity."""
    keep = retention(settings["smoothing_s"], bin_s)
    products = sums["xx"]
    if settings["covariance"] == "independent":
        # Georgopoulos et al. 1999: Qᵢₖ = δᵢₖσᵢ² + the mean product of two tuning curves.
        curves = sums["xy"] @ inverse(sums["yy"]) @ sums["xy"].T
        products = curves + np.diag(np.maximum(np.diag(products - curves), 0))
    smoothed_variance = (1 - keep) / (1 + keep)  # of white noise with a variance of 1
    penalty = np.full(len(products), max(settings["regularization"], MIN_PENALTY))
    penalty[-1] = MIN_PENALTY  # the intercept
    weights = ridge(products, sums["xy"][:, :dims], penalty * sums["n"] * smoothed_variance)
    return delay_line((1 - keep) * weights.T[None], keep)
