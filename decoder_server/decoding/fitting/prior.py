"""An earlier decoder as the starting point of a fit.

Rates double or halve overnight, so the two days meet in standard scores: a channel that is one
standard deviation above its mean today stands for one that was so then.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from decoder_server.blocks.block import Array, Block
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.fitting import knowledge
from decoder_server.decoding.fitting.channels import Inputs, chunks, features
from decoder_server.decoding.fitting.dataset import Dataset, in_order, moving
from decoder_server.decoding.fitting.moments import Moments, without
from decoder_server.decoding.fitting.scores import known_rows
from decoder_server.decoding.runtime.guard import Guard
from decoder_server.errors import UserError

_SAME_UNIT = 1.8  # typical speeds further apart than this are in another unit or task
_MOST_SHIFT_SD = 0.15  # of the means, since the prior's sums were begun
_REHEARSED_BINS = 9000


@dataclass(frozen=True, eq=False)
class Prior:
    decoder: Decoder  # rewired to take today's features
    gain: float  # brings its output to today's unit
    explained: float  # the share of today's variance that it explains, at its best gain
    sums: Moments | None  # its own, if they can be added to today's
    counts: Array  # T × N, today's
    inputs: Inputs
    data: Dataset

    def rehearsal(self) -> Dataset:
        """Bins labelled by the prior, which pass on what it knows where its sums cannot.

        A short block would show only part of it. So today's bins are followed by copies in which
        each channel is moved in time by an amount of its own.
        """
        rng, decoder = np.random.default_rng(0), self.decoder
        real = self.counts[: _REHEARSED_BINS // 3]
        copies = [real]
        for _ in range(_REHEARSED_BINS // len(real) - 1):
            rows = np.arange(len(real))[:, None] + rng.integers(len(real), size=real.shape[1])
            copies.append(np.take_along_axis(real, rows % len(real), axis=0))
        counts, age = np.concatenate(copies), np.tile(self.data.age[: len(real)], len(copies))
        inputs = self.inputs.apply(counts, decoder.sqrt, decoder.guard)
        data = self.data.of(inputs, np.empty((len(age), decoder.dims)), age)
        return replace(data, velocity=self.gain * _output(decoder, counts, data))


def matched(blocks: Sequence[Block], prior: Decoder) -> tuple[list[Block], list[int], list[str]]:
    """The blocks with the prior's channels; those that they lack; and notes."""
    blocks, absent, notes = in_order(blocks, prior.channels)
    for block in blocks:
        if block.n_channels != prior.n_channels:
            raise _misfit(f"{prior.n_channels} channels", block.n_channels)
        if not np.isclose(block.bin_s, prior.bin_s, rtol=1e-3):
            raise _misfit(f"bins of {prior.bin_s:g} s", f"{block.bin_s:g} s")
    return blocks, absent, [note.replace("the decoder's", "the prior's") for note in notes]


def meet(
    prior: Decoder, counts: Array, sqrt: bool, guard: Guard, inputs: Inputs, data: Dataset
) -> Prior:
    """The prior, as it fares on today's T × N counts."""
    if prior.dims != data.dims:
        raise _misfit(f"{prior.dims} dimensions", data.dims)
    decoder = replace(_restandardised(prior, inputs), sqrt=sqrt, guard=guard)
    output = _output(decoder, counts, data)
    rows = known_rows(output) & known_rows(data.velocity)
    gain, explained = _agreement(output[rows], data.velocity[rows])
    sums = _own_sums(prior, inputs, data)
    return Prior(decoder, gain, explained, sums, counts, inputs, data)


def _misfit(has: str, instead: object) -> UserError:
    return UserError(
        f"The prior has {has}, and the block {instead}. Choose a prior from the same array and "
        f"task, or calibrate without one."
    )


def _restandardised(prior: Decoder, today: Inputs) -> Decoder:
    scale = 1.0 * (today.weight > 0)
    if then := knowledge.stored_inputs(prior):
        scale = then.spread * today.weight
    mean = prior.mean if prior.knows_mean else today.center

    def move(weights: Array, offsets: Array) -> tuple[Array, Array]:
        return weights * scale, offsets + weights @ (mean - scale * today.center)

    return replace(prior, **prior.rewired(move), mean=today.center)


def _output(decoder: Decoder, counts: Array, data: Dataset) -> Array:
    """T × D from its model alone, moved later by its lead."""
    runner, output = decoder.model.start(), []
    for rows in chunks(counts):
        bins = features(counts[rows], decoder.sqrt, decoder.guard)
        for one, age in zip(bins, data.age[rows], strict=True):
            if age == 0:
                runner.reset()
            output.append(runner.step(one))
    return data.behind(np.array(output), data.bins(decoder.lead_s), fill=np.nan)


def _agreement(output: Array, velocity: Array) -> tuple[float, float]:
    """The least-squares gain, and the share of variance that is then explained."""
    if len(output) < 2:
        return 1.0, 0.0
    output, velocity = output - output.mean(axis=0), velocity - velocity.mean(axis=0)
    shared, power = (output * velocity).sum(), np.square(output).sum()
    if not shared > 0:
        return 1.0, 0.0
    return float(shared / power), float(shared**2 / power / np.square(velocity).sum())


def _own_sums(prior: Decoder, today: Inputs, data: Dataset) -> Moments | None:
    sums, then = knowledge.stored_moments(prior), knowledge.stored_inputs(prior)
    reduced = today.projection is not None or prior.info.get("chosen", {}).get("components")
    same_intent = (prior.info.get("intent") == "target") == data.aimed
    if sums is None or then is None or reduced or not same_intent:
        return None
    speed = np.linalg.norm(data.velocity[moving(data.velocity)], axis=1).mean()
    same_unit = 1 / _SAME_UNIT < prior.extras["typical_speed"] / speed < _SAME_UNIT
    shift_sd = np.sqrt(np.mean(np.square((prior.mean - then.center) * then.weight)))
    if not same_unit or shift_sd > _MOST_SHIFT_SD:
        return None
    return without(sums, np.append(today.weight > 0, True))
