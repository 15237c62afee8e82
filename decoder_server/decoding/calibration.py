"""From blocks to a decoder, with every setting that was not given chosen by cross-validation."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from decoder_server.blocks.block import Array, Block
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.fitting import folds, knowledge, sizing
from decoder_server.decoding.fitting.channels import Inputs, exclusions, pooled, unusable
from decoder_server.decoding.fitting.dataset import Dataset, Settings, ages, all_counts, checked
from decoder_server.decoding.fitting.factors import fit_factors, rescaled
from decoder_server.decoding.fitting.intent import Intended, intended, turned_to_target
from decoder_server.decoding.fitting.moments import Moments
from decoder_server.decoding.fitting.scores import known_rows
from decoder_server.decoding.fitting.search import Progress, search
from decoder_server.decoding.fitting.threads import one_thread
from decoder_server.decoding.fitting.validation import chance_warnings, held_out_scores
from decoder_server.decoding.methods import gru, linear, pv
from decoder_server.decoding.options import FitOptions
from decoder_server.errors import UserError

_LARGEST_KEPT = 1400  # columns whose moments go into the file: 8 MB


def calibrate(
    blocks: Sequence[Block], options: FitOptions | None = None, progress: Progress | None = None
) -> Decoder:
    """`progress(fraction, step)` is called often, and cancels the fit by raising."""
    return fit(blocks, options or FitOptions(), progress)


@one_thread()
def fit(
    blocks: Sequence[Block],
    options: FitOptions,
    progress: Progress | None = None,
    *,
    masked: Sequence[int] = (),
    closed_loop: bool = False,
    one_fold: bool = False,
) -> Decoder:
    """`closed_loop` takes ReFIT's intent; `one_fold` scores only the fold that `gru` holds out."""
    report = progress or (lambda fraction, step: None)
    report(0.0, "Reading the blocks")
    blocks, left_out, warnings = checked(blocks)
    bin_s, names = blocks[0].bin_s, blocks[0].channel_names
    sizing.check_memory(options, sum(map(len, blocks)), len(names), bin_s)
    meant = turned_to_target(blocks, options.speed) if closed_loop else intended(blocks, options)
    piece, fold = folds.split(blocks, meant, options.seed)

    counts = all_counts(blocks)
    left_out |= dict.fromkeys(options.exclude, "excluded by request")
    left_out = _left_out(counts, left_out | dict.fromkeys(masked, "masked"), options)
    inputs = Inputs.measure(counts, options.sqrt, bin_s, list(left_out))
    rows = pooled(counts, options.sqrt, bin_s, inputs.weight)
    if components := sizing.components(options, len(names)):
        inputs = inputs.reduced(rows, components)
    data = dataset(blocks, meant, inputs.apply(counts, options.sqrt), fold)
    factors = fit_factors(rows, data.dims)
    del rows

    def part(fraction: float, step: str) -> None:
        report(0.05 + 0.9 * fraction, step)

    chosen, sums = _given(options, data), None
    if options.method == "gru":
        chosen, network, output = gru.train(data, chosen, options.seed, part)
        model = inputs.absorb(network)
    else:
        method, given = linear.LINEAR[options.method], chosen | {"spread": inputs.spread}
        chosen, sums, output = search(method, data, given, options.method in linear.SCALED, part)
        del chosen["spread"]
        model = linear.build(options.method, sums, chosen, inputs, bin_s, data.dims)
        if options.method == "pv":
            left_out = untuned(sums, chosen, data.dims) | left_out
            chosen |= _unit_lags(sums, chosen, data, left_out)

    scored = data.velocity
    if one_fold or options.method == "gru":
        scored = np.where((fold == gru.HELD_OUT_FOLD)[:, None], scored, np.nan)
    scores = held_out_scores(output, scored, piece, bin_s, meant.movements)
    warnings += [*meant.warnings, *_ignored(options, meant, counts), *chance_warnings(scores)]
    info: dict[str, Any] = {
        "origin": "calibration",
        "intent": meant.intent,
        "options": options.as_dict(),
        "chosen": chosen | {"sqrt": options.sqrt, "speed": meant.speed, "components": components},
        "scores": scores,
        "excluded": exclusions(left_out, names),
        "masked": sorted(masked),
        "warnings": warnings,
        "adapted": closed_loop,
    }
    led = data.ahead(data.velocity, data.bins(chosen["lead_s"]))
    kept = knowledge.describe(counts, led, data.compass) | knowledge.pack(
        inputs,
        sums if sums and len(sums.get("xx", ())) <= _LARGEST_KEPT else None,
        rescaled(factors, inputs.spread),
    )
    report(1.0, "Done")
    return Decoder(
        options.method,
        bin_s,
        chosen["lead_s"],
        model,
        names,
        mean=inputs.center,
        sqrt=options.sqrt,
        movements=meant.movements,
        info=info,
        extras=kept,
    )


def dataset(blocks: Sequence[Block], meant: Intended, inputs: Array, fold: Array) -> Dataset:
    velocity, aimed = np.concatenate(meant.velocity), meant.intent == "target"
    age, compass = ages(blocks, meant), folds.compass(meant)
    return Dataset(inputs, velocity, age, fold, blocks[0].bin_s, compass, aimed)


def untuned(sums: Moments, settings: Settings, dims: int) -> dict[int, str]:
    """The units that have no vote in a population vector."""
    _, _, p = pv.tuning(sums, dims)
    silent = np.flatnonzero(~pv.voting(p, settings, dims)).tolist()
    return {i: f"not tuned (p = {p[i]:.2g})" for i in silent}


def _unit_lags(
    sums: Moments, settings: Settings, data: Dataset, left_out: dict[int, str]
) -> Settings:
    if not settings["unit_lags"]:
        return {}
    lags, (_, best, _) = pv.lags(settings, data.bin_s), pv.tuning(sums, data.dims)
    lags_s = [None if i in left_out else round(lags[b] * data.bin_s, 9) for i, b in enumerate(best)]
    return {"unit_lags_s": lags_s}


def _left_out(counts: Array, asked: dict[int, str], options: FitOptions) -> dict[int, str]:
    n_channels = counts.shape[1]
    if asked and max(asked) >= n_channels:
        raise UserError(f"There is no channel {max(asked)}: they run from 0 to {n_channels - 1}.")
    reasons = unusable(counts, asked)
    if options.sqrt:
        reasons = (
            dict.fromkeys(np.flatnonzero(counts.max(0) <= 0).tolist(), "never positive") | reasons
        )
    if len(reasons) == n_channels:
        found = ", ".join(sorted({reason.split(" of ")[0] for reason in reasons.values()}))
        raise UserError(f"No channel can be used: all are {found}. Check the recording.")
    return reasons


def _given(options: FitOptions, data: Dataset) -> Settings:
    """The settings of this method that the user fixed, with times in whole bins."""
    given = {
        option.name: getattr(options, option.name)
        for option in fields(options)
        if option.name == "lead_s" or options.method in option.metadata.get("only", ())
    }
    given = {name: value for name, value in given.items() if value is not None}
    for name, fewest in (("lead_s", 0), ("history_s", 1)):
        if name in given:
            given[name] = round(max(data.bins(given[name]), fewest) * data.bin_s, 9)
    led = data.ahead(data.velocity, data.bins(given.get("lead_s", 0)))
    if known_rows(led).sum() < folds.MIN_BINS:
        raise UserError(f"lead_s of {options.lead_s} s is longer than the trials. Shorten it.")
    return given


def _ignored(options: FitOptions, meant: Intended, counts: Array) -> list[str]:
    warnings = [f"{name} has no effect on {options.method}." for name in options.unused()]
    if options.speed is not None and meant.intent == "velocity":
        warnings.append("speed has no effect under intent 'velocity'.")
    if options.sqrt and counts.min() < 0:
        warnings.append("sqrt takes negative values as zero, and these counts have some.")
    return warnings
