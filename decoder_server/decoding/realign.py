"""Mending a decoder from counts with no labels. See docs/realign.md."""

from dataclasses import dataclass, replace

import numpy as np

from decoder_server.blocks.block import Array, Block
from decoder_server.decoding.adapting import lineage
from decoder_server.decoding.adapting.alignment import align, behaviour_in, same_array
from decoder_server.decoding.adapting.anchor import ANCHOR, anchor_of, packed
from decoder_server.decoding.adapting.substitution import Substitution, carried_extras, rewire
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.drift import alarm_level
from decoder_server.decoding.fitting import knowledge
from decoder_server.decoding.fitting.bounds import USUAL_SHARE, measure_guard
from decoder_server.decoding.fitting.channels import Inputs, chunks, mean_and_std, pooled
from decoder_server.decoding.fitting.dataset import checked, in_order
from decoder_server.decoding.fitting.factors import Factors, fit_factors, rescaled
from decoder_server.decoding.fitting.search import Progress
from decoder_server.decoding.fitting.threads import one_thread
from decoder_server.decoding.info import Info
from decoder_server.decoding.runtime.guard import Guard
from decoder_server.decoding.runtime.linear import Model
from decoder_server.decoding.runtime.network import GruModel
from decoder_server.errors import UserError

_SHORTEST_S, _ADVISED_S, _FEWEST_BINS = 20.0, 60.0, 100
_TRUSTED = 0.5  # a channel with less trust is named as changed
_GOOD, _FAIR = 0.75, 0.55  # of the agreement
_LEAP = 6.0  # median deviations of the channels' mean, and at least one standard deviation of each


@dataclass(frozen=True, eq=False)
class _Today:
    guard: Guard
    inputs: Inputs
    factors: Factors  # of the standardised features
    scores: Array  # T × K, the factors in each pooled bin

    @property
    def alive(self) -> Array:
        return np.asarray(self.factors.noise > 0)


@one_thread()
def realign(decoder: Decoder, block: Block, progress: Progress | None = None) -> Decoder:
    """The block should hold the same kind of behaviour as the calibration did.

    Each channel is standardised anew. As far as it no longer shares activity with the others as
    it did, it is replaced by what today's factors expect of it.
    """
    report = progress or (lambda fraction, step: None)
    anchor = anchor_of(decoder)
    inputs, old = _remembered(anchor)
    block, missing, warnings = _usable(decoder, block)
    used = (old.noise > 0) & ~np.isin(np.arange(len(old.noise)), lineage.masked_channels(decoder))

    report(0.1, "Measuring today's channels")
    counts, notes = _without_artifacts(decoder, block.counts, inputs)
    today = _measure(decoder, counts, ~used, old.loadings.shape[1])
    report(0.7, "Aligning")
    if not any(same_array(f, today.factors, today.alive) for f in (_remembered(decoder)[1], old)):
        raise UserError(
            "Too few channels are stable for this to be the decoder's array: the "
            f"{today.alive.sum()} that are active do not share activity as they did. Check their "
            "order and the cables, record a few minutes of the usual task, or calibrate again."
        )
    change = _substitution(anchor, inputs, old, today)

    lost = dict.fromkeys(np.flatnonzero(used & ~today.alive).tolist(), "silent when realigned")
    lost |= dict.fromkeys(missing, "missing when realigned")
    info = lineage.inherited_info(anchor, "realign", lost) | {"adapted": True}
    strength = _strength(anchor) * used
    info |= _verdict(change.trust, strength, used, warnings + notes)
    parts = rewire(anchor, change)
    parts["model"] = _tempered(parts["model"], change.trust, strength)
    child = anchor.child(**parts, mean=change.mean, guard=today.guard, info=info)
    extras = carried_extras(anchor, change) | _tuning(anchor, change, old, today, counts)
    extras |= knowledge.pack(factors=rescaled(today.factors, today.inputs.spread))
    extras |= {ANCHOR: packed(anchor), "drift_alarm": alarm_level(child, counts)}
    report(1.0, "Done")
    return replace(child, extras=extras)


def _remembered(decoder: Decoder) -> tuple[Inputs, Factors]:
    """How it standardises each channel, and the factor model of what that gives."""
    factors, inputs = knowledge.stored_factors(decoder), knowledge.stored_inputs(decoder)
    if factors is None or inputs is None:
        raise UserError(
            "This decoder has no factor model to align to. Calibrate again; or, for a model of "
            "your own, train it again and adopt that."
        )
    return inputs, rescaled(factors, inputs.weight)


def _usable(decoder: Decoder, block: Block) -> tuple[Block, list[int], list[str]]:
    """The block in the decoder's order; the channels that it lacks; and warnings."""
    blocks, missing, notes = in_order([block], decoder.channels)
    lineage.check_match(decoder, blocks, dims=False)
    (block,), _, warnings = checked(blocks)
    if (duration_s := len(block) * block.bin_s) < _SHORTEST_S or len(block) < _FEWEST_BINS:
        raise UserError(
            f"The block is too short to realign on: {len(block)} bins, {duration_s:.0f} s. "
            f"Record a few minutes of the usual task."
        )
    if duration_s < _ADVISED_S:
        warnings.append(f"{duration_s:.0f} s is little to realign on; a few minutes is better.")
    return block, missing, notes + warnings


def _without_artifacts(decoder: Decoder, counts: Array, inputs: Inputs) -> tuple[Array, list[str]]:
    """A guard sees to a few. More would pass for usual, and become today's strongest factor."""
    shares = inputs.weight / max(int(np.count_nonzero(inputs.weight)), 1)
    level_sd = np.concatenate([decoder.features(counts[rows]) @ shares for rows in chunks(counts)])
    rise_sd = level_sd - np.median(level_sd)
    leaps = rise_sd > max(_LEAP * np.median(np.abs(rise_sd)), 1.0)
    if leaps.mean() <= 1 - USUAL_SHARE:
        return counts, []
    return counts[~leaps], [
        f"{leaps.mean():.0%} of the bins were left out as artifacts, in which the rates leap "
        "together. Check the reference and the ground."
    ]


def _measure(decoder: Decoder, counts: Array, unused: Array, n_factors: int) -> _Today:
    sqrt, bin_s = decoder.sqrt, decoder.bin_s
    guard = measure_guard(counts, sqrt, np.flatnonzero(unused).tolist())
    left_out = np.flatnonzero(guard.bound == 0).tolist()
    inputs = Inputs.measure(counts, sqrt, bin_s, left_out, guard)
    rows = pooled(counts, sqrt, bin_s, inputs.weight, guard)
    factors = fit_factors(rows, decoder.dims, count=n_factors)
    alive = factors.noise > 0
    return _Today(guard.without(~alive), inputs, factors, rows @ factors.readout(alive).T)


def _substitution(decoder: Decoder, inputs: Inputs, old: Factors, today: _Today) -> Substitution:
    aligned = align(old, today.factors, today.alive)
    shift = (today.inputs.center - decoder.mean) * today.inputs.weight
    behaviour = behaviour_in(shift, today.scores, old, today.factors, aligned.trust >= _TRUSTED)
    return Substitution(
        mean=today.inputs.center - behaviour * today.inputs.spread,
        scale=inputs.spread * today.inputs.weight * today.alive,
        trust=aligned.trust,
        loadings=aligned.loadings * inputs.spread[:, None],
        readout=today.factors.readout(today.alive) * inputs.weight,
    )


def _strength(decoder: Decoder) -> Array:
    """N: each channel's tuning against its spread, squared."""
    power = np.square(decoder.extras["tuning"]).sum(axis=1)
    return np.asarray(power / np.maximum(decoder.extras["std"] ** 2, 1e-12))


def _mean(values: Array, weights: Array) -> float:
    return float(weights @ values / max(weights.sum(), 1e-300))


def _verdict(trust: Array, strength: Array, used: Array, warnings: list[str]) -> Info:
    """The agreement is the mean of N `trust`s, each counted by the strength of its tuning."""
    agreement = round(_mean(trust, strength), 3)
    word = "good" if agreement >= _GOOD else "fair" if agreement >= _FAIR else "poor"
    if word == "poor":
        warnings = [
            *warnings,
            f"Only {agreement:.0%} of the array's tuning is as it was, so do not rely on this "
            "decoder. Check the cables, or calibrate a short block with it as the prior.",
        ]
    distrusted = np.flatnonzero(used & (trust < _TRUSTED)).tolist()
    return {"distrusted": distrusted, "agreement": agreement, "trust": word, "warnings": warnings}


def _tempered(model: Model, trust: Array, strength: Array) -> Model:
    """A linear model slows by itself as its inputs lose their tuning; a network errs at full speed.

    So its output is scaled by the mean trust of the channels, as far as it still hears each.
    """
    if not isinstance(model, GruModel):
        return model
    gain = _mean(trust, strength * trust)
    return replace(model, C=gain * model.C, d=gain * model.d)


def _tuning(
    decoder: Decoder, change: Substitution, old: Factors, today: _Today, counts: Array
) -> dict[str, Array]:
    """Today's tuning, in counts: the old as far as it is trusted, else what the loadings imply."""
    before, spread = decoder.extras, today.inputs.spread
    # A guard on square roots does not bound counts.
    baseline, std = mean_and_std(counts, guard=None if decoder.sqrt else today.guard)
    then: Array | float = 1.0
    now: Array | float = 1.0
    if decoder.sqrt:  # a small step in the square root is this many counts
        then, now = (2 * np.maximum(mean, 1e-3) for mean in (decoder.mean, change.mean))
    noise = old.noise * np.square(_remembered(decoder)[0].spread)
    readout = Factors(change.loadings, noise, old.rows).readout(change.trust >= _TRUSTED)
    unscale = np.divide(1, change.scale, out=np.zeros(len(spread)), where=change.scale > 0)

    def carried(steps: Array) -> Array:
        implied = (steps / then) @ readout.T @ today.factors.loadings.T * spread
        own = steps / then * unscale
        return np.asarray((change.trust * own + (1 - change.trust) * implied) * now)

    curves = baseline + carried(before["curve_counts"] - before["baseline"])
    return {
        "baseline": baseline,
        "std": std,
        "tuning": carried(before["tuning"].T).T,
        "curve_counts": curves.astype(np.float32),
    }
