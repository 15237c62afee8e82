"""What the linear methods share: each is solved from sums of products, and searched alike."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting import search
from decoder_server.decoding.fitting.channels import Inputs
from decoder_server.decoding.fitting.dataset import Dataset
from decoder_server.decoding.fitting.design import Design
from decoder_server.decoding.fitting.filters import run
from decoder_server.decoding.fitting.method import Fitted, Method, Setting, Size
from decoder_server.decoding.fitting.moments import WIDE, Moments, blend, total
from decoder_server.decoding.fitting.prepared import Prepared
from decoder_server.decoding.fitting.prior import Prior
from decoder_server.decoding.fitting.scores import known_rows, r2
from decoder_server.decoding.runtime.linear import LinearModel
from decoder_server.errors import UserError

_AMPLE_S = 60.0  # of held-out data, to choose options by
_PRIOR_WEIGHTS = search.Choice([0.0, 0.1, 0.3, 0.5, 0.7, 0.85, 0.95], 0.7)


Past = Callable[["LinearMethod"], Moments]  # a prior's sums, in the shape of a method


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
    prior_weight: float = 0.0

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
        """With a prior: from its own sums, if that beats today's alone; else from its example."""
        prior, velocity = prepared.prior, prepared.data.velocity
        stages = 3 if prior else 1

        def searched(stage: int, method: LinearMethod, past: Past | None) -> Fitted:
            return method._searched(
                prepared, past, lambda done, step: progress((stage + done) / stages, step)
            )

        alone = searched(0, replace(self, prior_weight=0.0), None)
        if prior is None:
            return alone

        def helps(fitted: Fitted) -> bool:
            with_it, without = (r2(one.held_out, velocity) or 0 for one in (fitted, alone))
            return fitted.prior_weight > 0 and with_it > without

        sums = prior.sums or {}
        method = self._in_shape_of(prior, sums) if sums else None
        if method and helps(fitted := searched(1, method, lambda _: sums)):
            return fitted
        rehearsal = prior.rehearsal()
        fitted = searched(2, self, lambda method: method.moments(rehearsal)[0])
        return fitted if helps(fitted) else alone

    def shape(self) -> dict[str, Setting]:
        """The settings that its moments depend on."""
        return {k: v for k, v in self.settings().items() if k not in (*self.solve_only, "gain")}

    def _in_shape_of(self, prior: Prior, sums: Moments) -> Self | None:
        """With the settings that the prior's sums rest on, unless others were asked for."""
        if prior.decoder.method != self.name:
            return None
        data, asked = prior.data, self.shape()
        theirs = self.given(prior.decoder.info.get("chosen", {})).shape()
        if any(asked[name] != theirs.get(name) for name in self.fixed & set(asked)):
            return None
        method = replace(self, **theirs, fixed=self.fixed | set(theirs))  # type: ignore[arg-type]
        few = data.of(data.inputs[:2], data.velocity[:2], data.age[:2])
        return method if _sizes(method.moments(few)[0]) == _sizes(sums) else None

    def _searched(self, prepared: Prepared, past: Past | None, progress: search.Progress) -> Fitted:
        data, inputs = prepared.data, prepared.inputs
        folds = _Folds(data, Layout(data.bin_s, data.dims, inputs.spread), past)

        choices = {name: c for name, c in self.choices(data).items() if name not in self.fixed}
        if past:
            choices = {"prior_weight": _PRIOR_WEIGHTS} | choices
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
        sums = folds.with_past(best, folds.moments(best)[0])
        model = best.build(sums, inputs, data.bin_s, data.dims)
        left_out = best.unweighted(sums, data.dims)
        return Fitted(best, model, held_out, sums, {}, left_out, best.prior_weight)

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


def _sizes(sums: Moments) -> dict[str, tuple[int, ...]]:
    return {name: np.shape(array) for name, array in sums.items()}


def _gain(output: Array, velocity: Array) -> float:
    """The least-squares scale. It stays positive, so that chance never turns a decoder round."""
    known = known_rows(velocity)
    power = (output[known] ** 2).sum()
    return max(float((output[known] * velocity[known]).sum() / power), 1e-3) if power else 1.0


class _Folds:
    """Runs each fold through the model of the others."""

    def __init__(self, data: Dataset, layout: Layout, past: Past | None) -> None:
        self._data, self._layout, self._past = data, layout, past
        self._past_sums: Moments = {}
        self._key: dict[str, Setting] | None = None
        self._moments: tuple[Moments, list[Moments]] = {}, []

    def moments(self, method: LinearMethod) -> tuple[Moments, list[Moments]]:
        if (key := method.shape()) != self._key:
            self._moments = {}, []  # free the old ones first
            folds = method.moments(self._data)
            self._key, self._moments = key, (total(folds), folds)
            self._past_sums = self._past(method) if self._past else {}
        return self._moments

    def with_past(self, method: LinearMethod, sums: Moments) -> Moments:
        """For the method whose moments were last asked for."""
        return blend(self._past_sums, sums, method.prior_weight) if method.prior_weight else sums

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
                model = method.solve(self.with_past(method, others), self._layout)
                output[rows] = run(model, data.inputs, data.age, rows)
        return output
