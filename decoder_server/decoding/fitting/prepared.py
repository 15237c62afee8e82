"""From blocks to all that a fit learns from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from decoder_server.blocks.block import Array, Block
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.fitting import folds
from decoder_server.decoding.fitting.bounds import measure_guard
from decoder_server.decoding.fitting.channels import Inputs, pooled, unusable
from decoder_server.decoding.fitting.dataset import Dataset, all_counts, checked, dataset
from decoder_server.decoding.fitting.factors import Factors, fit_factors, rescaled
from decoder_server.decoding.fitting.intent import Intended, intended, turned_to_target
from decoder_server.decoding.fitting.options import CommonOptions
from decoder_server.decoding.fitting.prior import Prior, matched, meet
from decoder_server.decoding.runtime.guard import Guard
from decoder_server.errors import UserError


@dataclass(frozen=True, eq=False)
class Prepared:
    """T bins of N channels, from all the blocks laid end to end."""

    blocks: list[Block]  # which agree, and are finite
    options: CommonOptions
    counts: Array  # T × N
    meant: Intended
    piece: Array  # T, the trial or the stretch of time that each bin is held out with
    guard: Guard  # which has bounded all that follows
    inputs: Inputs  # how counts become `data.inputs`
    data: Dataset
    factors: Factors  # of the features
    left_out: dict[int, str]  # channels, each with its reason
    warnings: list[str]
    closed_loop: bool  # the intent is ReFIT's
    prior: Prior | None = None


def prepare(
    blocks: Sequence[Block],
    options: CommonOptions,
    components: int | None = None,
    masked: Sequence[int] = (),
    closed_loop: bool = False,
    prior: Decoder | None = None,
) -> Prepared:
    blocks, absent, notes = matched(blocks, prior) if prior else (blocks, [], [])
    blocks, left_out, warnings = checked(blocks)
    left_out |= dict.fromkeys(absent, "missing from a block")
    bin_s = blocks[0].bin_s
    meant = turned_to_target(blocks, options.speed) if closed_loop else intended(blocks, options)
    piece, fold = folds.split(blocks, meant, options.seed)

    counts = all_counts(blocks)
    left_out |= dict.fromkeys(options.exclude, "excluded by request")
    left_out = _left_out(counts, left_out | dict.fromkeys(masked, "masked"), options.sqrt)
    guard = measure_guard(counts, options.sqrt, list(left_out))
    inputs = Inputs.measure(counts, options.sqrt, bin_s, list(left_out), guard)
    rows = pooled(counts, options.sqrt, bin_s, inputs.weight, guard)
    if components:
        inputs = inputs.reduced(rows, components)
    factors = rescaled(fit_factors(rows, meant.velocity[0].shape[1]), inputs.spread)
    del rows
    data = dataset(blocks, meant, inputs.apply(counts, options.sqrt, guard), fold)
    warnings += [*notes, *meant.warnings, *_without_effect(options, meant, counts)]
    return Prepared(
        blocks,
        options,
        counts,
        meant,
        piece,
        guard,
        inputs,
        data,
        factors,
        left_out,
        warnings,
        closed_loop,
        meet(prior, counts, options.sqrt, guard, inputs, data) if prior else None,
    )


def _left_out(counts: Array, asked: dict[int, str], sqrt: bool) -> dict[int, str]:
    n_channels = counts.shape[1]
    if asked and max(asked) >= n_channels:
        raise UserError(f"There is no channel {max(asked)}: they run from 0 to {n_channels - 1}.")
    reasons = unusable(counts, asked)
    if sqrt:
        never_positive = np.flatnonzero(counts.max(0) <= 0).tolist()
        reasons = dict.fromkeys(never_positive, "never positive") | reasons
    if len(reasons) == n_channels:
        found = ", ".join(sorted({reason.split(" of ")[0] for reason in reasons.values()}))
        raise UserError(f"No channel can be used: all are {found}. Check the recording.")
    return reasons


def _without_effect(options: CommonOptions, meant: Intended, counts: Array) -> list[str]:
    warnings = []
    if options.speed is not None and meant.intent == "velocity":
        warnings.append("speed has no effect under intent 'velocity'.")
    if options.sqrt and counts.min() < 0:
        warnings.append("sqrt takes negative values as zero, and these counts have some.")
    return warnings
