"""The linear methods by name, and the step from their moments to a model that is safe to run."""

import numpy as np

from decoder_server.decoding.fitting.channels import Inputs
from decoder_server.decoding.fitting.dataset import Settings
from decoder_server.decoding.fitting.moments import Moments
from decoder_server.decoding.fitting.search import LinearMethod, with_gain
from decoder_server.decoding.methods import kalman, ole, pv, wiener
from decoder_server.decoding.runtime.linear import LinearModel
from decoder_server.errors import UserError

LINEAR: dict[str, LinearMethod] = {"pv": pv, "ole": ole, "kalman": kalman, "wiener": wiener}
SCALED = ("pv", "kalman")  # not fitted by least squares, so their output needs a gain


def build(
    method: str, sums: Moments, settings: Settings, inputs: Inputs, bin_s: float, dims: int
) -> LinearModel:
    """The model of the features."""
    solved = LINEAR[method].solve(sums, settings | {"spread": inputs.spread}, bin_s, dims)
    model: LinearModel = inputs.absorb(with_gain(solved, settings.get("gain", 1.0)))
    finite = all(np.isfinite(weights).all() for weights in vars(model).values())
    if not finite or np.abs(np.linalg.eigvals(model.A)).max() >= 1:
        raise UserError(
            f"The {method} fit is unstable: its output would grow without bound. "
            f"Raise regularization or shorten smoothing_s."
        )
    return model
