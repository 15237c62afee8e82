"""ReFIT: a new fit on what the subject meant while steering."""

from collections.abc import Sequence
from dataclasses import replace

from decoder_server.blocks.block import Block
from decoder_server.decoding.adapting import lineage
from decoder_server.decoding.calibration import fit
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.fitting.dataset import in_order
from decoder_server.decoding.fitting.search import Progress


def refit(decoder: Decoder, blocks: Sequence[Block], progress: Progress | None = None) -> Decoder:
    """ReFIT (Gilja et al. 2012) on closed-loop blocks, with the decoder's settings and masks."""
    blocks, absent, notes = in_order(blocks, decoder.channels)
    lineage.check_match(decoder, blocks)
    options = replace(
        lineage.settled_options(decoder), intent="target", speed=lineage.taught_speed(decoder)
    )
    masked = [*lineage.masked_channels(decoder), *absent]
    fitted = fit(blocks, options, progress, masked=masked, closed_loop=True)
    fitted.info["warnings"] += notes
    return lineage.descendant(decoder, fitted, "refit")
