"""SmoothBatch: a decoder that keeps learning while it is in use."""

from dataclasses import replace

import numpy as np

from decoder_server.blocks.block import Block
from decoder_server.blocks.channel_names import in_decoder_order
from decoder_server.decoding.adapting import lineage
from decoder_server.decoding.adapting.anchor import ANCHOR
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.drift import LOWEST_ALARM, alarm_level
from decoder_server.decoding.fitting import knowledge, moments
from decoder_server.decoding.fitting.bounds import measure_guard
from decoder_server.decoding.fitting.channels import exclusions, mean_and_std, pooled
from decoder_server.decoding.fitting.dataset import checked, dataset, moving
from decoder_server.decoding.fitting.factors import update_factors
from decoder_server.decoding.fitting.folds import MIN_BINS
from decoder_server.decoding.fitting.intent import turned_to_target
from decoder_server.decoding.fitting.threads import one_thread
from decoder_server.decoding.runtime.guard import Guard
from decoder_server.errors import UserError

_LEAST_KEPT = 0.02  # a batch may hold one target; this much of the past keeps the others


@one_thread()
def smooth_batch(decoder: Decoder, block: Block, half_life_s: float) -> Decoder:
    """One step of SmoothBatch (Orsborn et al. 2012), on a batch labelled as for ReFIT.

    It averages moments, not weights, so a batch changes only what it has evidence on.
    """
    if not 0 < half_life_s < 1e9:
        raise UserError(f"half_life_s must be a positive number of seconds; got {half_life_s}.")
    old, inputs = knowledge.stored_moments(decoder), knowledge.stored_inputs(decoder)
    factors = knowledge.stored_factors(decoder)
    if (method := lineage.linear_method(decoder)) is None:
        raise UserError(f"SmoothBatch needs a linear method, not {decoder.method}. Use a refit.")
    if old is None or inputs is None or factors is None:
        raise UserError(
            f"This {decoder.method} decoder does not carry the sums that SmoothBatch needs, "
            f"which are left out when they are large. Use a refit, or the method ole or kalman."
        )
    block, match = in_decoder_order(block, decoder.channels, decoder.mean ** (1 + decoder.sqrt))
    lineage.check_match(decoder, [block])
    (block,), broken, warnings = checked([block])
    warnings += [match.note] if match and match.note else []
    meant = replace(
        turned_to_target([block], lineage.taught_speed(decoder)), movements=decoder.movements
    )
    if broken or meant.velocity[0].shape[1] != decoder.dims:
        raise UserError("The batch has counts that are not finite, or targets of another space.")
    keep = max(0.5 ** (len(block) * block.bin_s / half_life_s), _LEAST_KEPT)
    counts, sqrt = block.counts, decoder.sqrt
    own_guard = measure_guard(counts, sqrt, lineage.masked_channels(decoder))
    guard = decoder.guard and _followed(decoder.guard, own_guard, keep)
    data = dataset([block], meant, inputs.apply(counts, sqrt, guard), np.zeros(len(block), int))
    led = data.ahead(data.velocity, data.bins(decoder.lead_s))
    if (aiming := int(moving(led).sum())) < MIN_BINS // 2:
        raise UserError(f"Only {aiming} bins of the batch aim at a target. Use a longer batch.")

    (new,) = method.moments(data)
    sums = moments.blend(old, new, keep)
    rows = pooled(counts, sqrt, block.bin_s, 1.0 * (factors.noise > 0), guard)
    described = knowledge.describe(counts, led, data.compass, sqrt, guard)
    info = lineage.inherited_info(decoder, "smoothbatch", {})
    info |= {"adapted": True, "intent": "target", "warnings": warnings}
    info["chosen"] = info["chosen"] | {"speed": meant.speed}
    if inputs.projection is None:
        reasons = {
            i: why for i, why in lineage.exclusion_reasons(decoder).items() if not inputs.weight[i]
        }
        info["excluded"] = exclusions(
            method.unweighted(sums, data.dims) | reasons, decoder.channels
        )
    child = decoder.child(
        model=method.build(sums, inputs, decoder.bin_s, decoder.dims),
        mean=keep * decoder.mean + (1 - keep) * mean_and_std(counts, sqrt, guard)[0],
        guard=guard,
        info=info,
        extras={name: array for name, array in decoder.extras.items() if name != ANCHOR}
        | knowledge.redescribe(decoder.extras, described, keep)
        | knowledge.pack(sums=sums, factors=update_factors(factors, rows, keep)),
    )
    if guard:
        before = decoder.extras.get("drift_alarm", LOWEST_ALARM)
        alarm = keep * before + (1 - keep) * alarm_level(replace(child, guard=own_guard), counts)
        child.extras["drift_alarm"] = np.asarray(alarm)
    return child


def _followed(old: Guard, new: Guard, keep: float) -> Guard:
    """Bounds that follow the rates as they drift. A channel flat in a batch keeps its width."""
    bound = np.where(new.bound > 0, keep * old.bound + (1 - keep) * new.bound, old.bound)
    return Guard(
        keep * old.center + (1 - keep) * new.center,
        bound * (old.bound > 0),
        np.asarray(keep * old.common_limit + (1 - keep) * new.common_limit),
    )
