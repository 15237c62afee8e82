"""What the linear methods share: each is solved from sums of products, and searched alike."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting import search
from decoder_server.decoding.fitting.channels import Inputs
from decoder_server.decoding.fitting.dataset import Dataset
from decoder_server.decoding.fitting.design import Design
from decoder_server.decoding.fitting.filters import run
from decoder_server.decoding.fitting.method import Fitted, Method, Setting, Size
from decoder_server.decoding.fitting.moments import WIDE, Moments, total
from decoder_server.decoding.fitting.prepared import Prepared
from decoder_server.decoding.fitting.scores import known_rows, r2
from decoder_server.decoding.runtime.linear import LinearModel
from decoder_server.errors import UserError

_AMPLE_S = 60.0  # of held-out data, to choose options by


class Layout(NamedTuple):
    """What a solution must know beside the sums."""

    bin_s: float
    dims: int
    spread: Array  # N, what each feature was divided by


@dataclass(frozen=True)
class LinearMethod(Method):
    """A subclass gives `choices`, `moments` and `solve`."""

    scaled: ClassVar[bool] = False  # not fitted by least squares, so its output needs a gain
    solve_only: ClassVar[tuple[str, ...]] = ("regularization",)  # options that change no moment

    gain: float = 1.0

    @abstractmethod
    def choices(self, data: Dataset) -> dict[str, search.Choice]:
        """The values to try, for each option that can be chosen."""

    @abstractmethod
    def moments(self, data: Dataset) -> list[Moments]:
        """One for each fold."""

    @abstractmethod
    def solve(self, sums: Moments, layout: Layout) -> LinearModel:
        """A model of the inputs."""

    def unweighted(self, sums: Moments, dims: int) -> dict[int, str]:
        """The inputs to which the solution gives no weight, each with the reason."""
        return {}

    def memory_bytes(self, size: Size) -> float:
        return Design.memory_bytes(size.n_bins, size.width)

    def settings(self) -> dict[str, Setting]:
        return super().settings() | ({"gain": self.gain} if self.scaled else {})

    def fit(self, prepared: Prepared, progress: search.Progress) -> Fitted:
        data, inputs = prepared.data, prepared.inputs
        folds = _Folds(data, Layout(data.bin_s, data.dims, inputs.spread))

        choices = {name: c for name, c in self.choices(data).items() if name not in self.fixed}
        # Solving a wide system is slow, so then one fold chooses, and all of them score the choice.
        first = replace(self, **search.starts(choices))
        wide = len(folds.moments(first)[0].get("xx", ())) > WIDE
        tried = range(
            1 if wide and (data.fold == 0).sum() * data.bin_s > _AMPLE_S else data.n_folds
        )
        best, held_out = search.best(
            lambda values: folds.score(replace(self, **values), tried), choices, progress
        )
        if len(tried) < data.n_folds:
            _, (best, held_out) = folds.score(best, range(data.n_folds))
        sums = folds.moments(best)[0]
        model = best.build(sums, inputs, data.bin_s, data.dims)
        return Fitted(best, model, held_out, sums, left_out=best.unweighted(sums, data.dims))

    def build(self, sums: Moments, inputs: Inputs, bin_s: float, dims: int) -> LinearModel:
        """A model of the features, which is safe to run."""
        solved = self.solve(sums, Layout(bin_s, dims, inputs.spread))
        gained = replace(solved, B=self.gain * solved.B, c=self.gain * solved.c)
        model: LinearModel = inputs.absorb(gained)
        finite = all(np.isfinite(weights).all() for weights in vars(model).values())
        if not finite or np.abs(np.linalg.eigvals(model.A)).max() >= 1:
            raise UserError(
                f"The {self.name} fit is unstable: its output would grow without bound. "
                f"Raise regularization or shorten smoothing_s."
            )
        return model


def _gain(output: Array, velocity: Array) -> float:
    """The least-squares scale. It stays positive, so that chance never turns a decoder round."""
    known = known_rows(velocity)
    power = (output[known] ** 2).sum()
    return max(float((output[known] * velocity[known]).sum() / power), 1e-3) if power else 1.0


class _Folds:
    """Runs each fold through the model of the others."""

    def __init__(self, data: Dataset, layout: Layout) -> None:
        self._data, self._layout = data, layout
        self._key: dict[str, Setting] | None = None
        self._moments: tuple[Moments, list[Moments]] = {}, []

    def moments(self, method: LinearMethod) -> tuple[Moments, list[Moments]]:
        key = {k: v for k, v in method.settings().items() if k not in (*method.solve_only, "gain")}
        if key != self._key:
            self._moments = {}, []  # free the old ones first
            folds = method.moments(self._data)
            self._key, self._moments = key, (total(folds), folds)
        return self._moments

    def score(self, method: LinearMethod, tried: range) -> tuple[float, tuple[LinearMethod, Array]]:
        """R² over the folds `tried`, the method with its gain, and its T × D held-out output."""
        data = self._data
        output = data.behind(self._held_out(method, tried), data.bins(method.lead_s))
        velocity = np.where(np.isin(data.fold, tried)[:, None], data.velocity, np.nan)
        if len(tried) < data.n_folds:  # a piece's first outputs come from the fold before it
            velocity[~np.isin(data.behind(data.fold, data.bins(method.lead_s)), tried)] = np.nan
        if method.scaled:
            method = replace(method, gain=_gain(output, velocity))
            output *= method.gain
        return r2(output, velocity) or 0.0, (method, output)

    def _held_out(self, method: LinearMethod, tried: range) -> Array:
        data = self._data
        whole, folds = self.moments(method)
        output = np.zeros(data.velocity.shape)
        for fold in tried:
            others = {name: whole[name] - folds[fold][name] for name in whole}
            if (rows := data.fold == fold).any() and others["n"] > 0:
                output[rows] = run(method.solve(others, self._layout), data.inputs, data.age, rows)
        return output
