"""ReFIT: a new fit on what the subject meant while steering."""

from collections.abc import Sequence
from dataclasses import replace

from decoder_server.blocks.block import Block
from decoder_server.decoding.adapting import lineage
from decoder_server.decoding.calibration import fit
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.fitting.search import Progress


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
