"""The last decoder in a line that learnt from labels, kept inside its realigned descendants.

Realigning a realigned decoder would blur its weights a little more each day, and never take back
a channel that was silent for one. So each day starts again from the anchor.
"""

from dataclasses import replace

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.adapting import lineage
from decoder_server.decoding.decoder import Decoder, load_decoder
from decoder_server.decoding.fitting.channels import exclusions

ANCHOR = "anchor"  # among a decoder's extras


def packed(decoder: Decoder) -> Array:
    """The bytes of its file, less the moments, which realigning leaves as they are."""
    extras = {name: array for name, array in decoder.extras.items() if not _is_moment(name)}
    return np.frombuffer(replace(decoder, extras=extras).to_bytes(), np.uint8)


def anchor_of(decoder: Decoder) -> Decoder:
    """The decoder as it was before any realigning, with its present id, masks and tuning."""
    if ANCHOR not in decoder.extras:
        return decoder
    anchor = load_decoder(decoder.extras[ANCHOR].tobytes())
    moments = {name: array for name, array in decoder.extras.items() if _is_moment(name)}
    masked = dict.fromkeys(lineage.masked_channels(decoder), "masked")
    excluded = exclusions(lineage.exclusion_reasons(anchor) | masked, anchor.channels)
    return replace(
        anchor,
        id=decoder.id,
        tuning=decoder.tuning,
        info=decoder.info | {"excluded": excluded},
        extras=anchor.extras | moments,
    )


def _is_moment(name: str) -> bool:
    return name.startswith("moments.")
