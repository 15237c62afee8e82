"""New decoders from a running one: ReFIT, SmoothBatch and masking."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from decoder_server.blocks.block import Array, Block
from decoder_server.decoding.adapting import lineage
from decoder_server.decoding.adapting.substitution import Substitution, substitute
from decoder_server.decoding.calibration import dataset, fit, untuned
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.fitting import knowledge, moments
from decoder_server.decoding.fitting.channels import exclusions, mean_and_std, pooled
from decoder_server.decoding.fitting.dataset import checked, moving
from decoder_server.decoding.fitting.factors import rescaled, update_factors
from decoder_server.decoding.fitting.folds import MIN_BINS
from decoder_server.decoding.fitting.intent import turned_to_target
from decoder_server.decoding.fitting.search import Progress
from decoder_server.decoding.fitting.threads import one_thread
from decoder_server.decoding.methods import linear
from decoder_server.decoding.options import channel_indices
from decoder_server.errors import UserError

_LEAST_KEPT = 0.02  # a batch may hold one target; this much of the past keeps the others


def refit(decoder: Decoder, blocks: Sequence[Block], progress: Progress | None = None) -> Decoder:
    """ReFIT (Gilja et al. 2012) on closed-loop blocks, with the decoder's settings and masks."""
    lineage.check_match(decoder, blocks)
    options = replace(
        lineage.settled_options(decoder), intent="target", speed=lineage.taught_speed(decoder)
    )
    fitted = fit(
        blocks, options, progress, masked=lineage.masked_channels(decoder), closed_loop=True
    )
    return lineage.descendant(decoder, fitted, "refit")


@one_thread()
def smooth_batch(decoder: Decoder, block: Block, half_life_s: float) -> Decoder:
    """One step of SmoothBatch (Orsborn et al. 2012), on a batch labelled as for ReFIT.

    It averages moments, not weights, so a batch changes only what it has evidence on.
    """
    if not 0 < half_life_s < 1e9:
        raise UserError(f"half_life_s must be a positive number of seconds; got {half_life_s}.")
    old, inputs = knowledge.stored_moments(decoder), knowledge.stored_inputs(decoder)
    factors = knowledge.stored_factors(decoder)
    if decoder.method not in linear.LINEAR:
        raise UserError(f"SmoothBatch needs a linear method, not {decoder.method}. Use a refit.")
    if old is None or inputs is None or factors is None:
        raise UserError(
            f"This {decoder.method} decoder does not carry the sums that SmoothBatch needs, "
            f"which are left out when they are large. Use a refit, or the method ole or kalman."
        )
    lineage.check_match(decoder, [block])
    (block,), broken, warnings = checked([block])
    meant = replace(
        turned_to_target([block], lineage.taught_speed(decoder)), movements=decoder.movements
    )
    if broken or meant.velocity[0].shape[1] != decoder.dims:
        raise UserError("The batch has counts that are not finite, or targets of another space.")
    data = dataset(
        [block], meant, inputs.apply(block.counts, decoder.sqrt), np.zeros(len(block), int)
    )
    chosen = decoder.info["chosen"]
    led = data.ahead(data.velocity, data.bins(decoder.lead_s))
    if (aiming := int(moving(led).sum())) < MIN_BINS // 2:
        raise UserError(f"Only {aiming} bins of the batch aim at a target. Use a longer batch.")

    (new,) = linear.LINEAR[decoder.method].moments(data, chosen)
    keep = max(0.5 ** (len(block) * block.bin_s / half_life_s), _LEAST_KEPT)
    sums = moments.blend(old, new, keep)
    rows = pooled(block.counts, decoder.sqrt, block.bin_s, 1.0 * (factors.noise > 0))
    described = knowledge.describe(block.counts, led, data.compass)
    info = lineage.inherited_info(decoder, "smoothbatch", {}) | {
        "adapted": True,
        "intent": "target",
    }
    info |= {"chosen": chosen | {"speed": meant.speed}, "warnings": warnings}
    if decoder.method == "pv" and inputs.projection is None:
        reasons = {
            i: why for i, why in lineage.exclusion_reasons(decoder).items() if not inputs.weight[i]
        }
        info["excluded"] = exclusions(untuned(sums, chosen, data.dims) | reasons, decoder.channels)
    return decoder.child(
        model=linear.build(decoder.method, sums, chosen, inputs, decoder.bin_s, decoder.dims),
        mean=keep * decoder.mean + (1 - keep) * mean_and_std(block.counts, decoder.sqrt)[0],
        info=info,
        extras=decoder.extras
        | knowledge.redescribe(decoder.extras, described, keep)
        | knowledge.pack(sums=sums, factors=update_factors(factors, rows, keep)),
    )


@one_thread()
def mask(
    decoder: Decoder,
    channels: Sequence[int],
    blocks: Sequence[Block] = (),
    progress: Progress | None = None,
) -> Decoder:
    """The decoder without some more channels, whose values then have no effect.

    It is fitted again from its calibration `blocks`, unless it has learned from others since;
    then from its moments; and with neither, the other channels stand in for the masked ones.
    """
    masked = sorted({*channel_indices("channels", channels), *lineage.masked_channels(decoder)})
    if masked and masked[-1] >= decoder.n_channels:
        last = decoder.n_channels - 1
        raise UserError(f"There is no channel {masked[-1]}: they run from 0 to {last}.")
    kept = ~np.isin(np.arange(decoder.n_channels), masked)
    inputs, sums = knowledge.stored_inputs(decoder), knowledge.stored_moments(decoder)
    if not (kept & (inputs.weight > 0 if inputs else True)).any():
        raise UserError("That would mask every channel that can be used. Leave some.")
    if blocks and not decoder.info.get("adapted"):
        lineage.check_match(decoder, blocks)
        return lineage.descendant(
            decoder, fit(blocks, lineage.settled_options(decoder), progress, masked=masked), "mask"
        )

    factors = knowledge.stored_factors(decoder)
    if inputs and sums and inputs.projection is None:
        inputs = replace(inputs, weight=inputs.weight * kept)
        sums, chosen = moments.without(sums, np.append(kept, True)), decoder.info["chosen"]
        model = linear.build(decoder.method, sums, chosen, inputs, decoder.bin_s, decoder.dims)
        changes: dict[str, Any] = {
            "model": model,
            "extras": decoder.extras | knowledge.pack(inputs, sums),
        }
    else:
        none: Array = np.zeros((decoder.n_channels, 0))  # each masked channel stays at its mean
        loadings, readout = (factors.loadings, factors.readout(kept)) if factors else (none, none.T)
        changes = substitute(decoder, Substitution(kept, loadings, readout, decoder.mean))
    if factors:
        changes["extras"] = changes["extras"] | knowledge.pack(
            factors=rescaled(factors, 1.0 * kept)
        )
    info = lineage.inherited_info(decoder, "mask", dict.fromkeys(masked, "masked"))
    return decoder.child(**changes, info=info | {"masked": masked})
