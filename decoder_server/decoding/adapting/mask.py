"""A decoder without some of its channels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from decoder_server.blocks.block import Block
from decoder_server.decoding.adapting import lineage
from decoder_server.decoding.adapting.substitution import Substitution, carried_extras, rewire
from decoder_server.decoding.calibration import fit
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.fitting import knowledge, moments
from decoder_server.decoding.fitting.factors import rescaled
from decoder_server.decoding.fitting.options import channel_indices
from decoder_server.decoding.fitting.search import Progress
from decoder_server.decoding.fitting.threads import one_thread
from decoder_server.errors import UserError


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

    change = Substitution.dropping(decoder, kept)
    changes = rewire(decoder, change)
    method = lineage.linear_method(decoder)
    if method and inputs and sums and inputs.projection is None:
        inputs = replace(inputs, weight=inputs.weight * kept)
        sums = moments.without(sums, np.append(kept, True))
        changes["model"] = method.build(sums, inputs, decoder.bin_s, decoder.dims)
        extras = decoder.extras | knowledge.pack(inputs, sums)
    else:
        extras = carried_extras(decoder, change)
    if factors := knowledge.stored_factors(decoder):
        extras |= knowledge.pack(factors=rescaled(factors, 1.0 * kept))
    info = lineage.inherited_info(decoder, "mask", dict.fromkeys(masked, "masked"))
    guard = decoder.guard and decoder.guard.without(masked)
    return decoder.child(**changes, guard=guard, extras=extras, info=info | {"masked": masked})
