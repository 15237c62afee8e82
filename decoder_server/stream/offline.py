"""Run a block through the same pipeline as the live stream."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from decoder_client.wire import MAX_VALUE, Bin, WireError
from decoder_server.blocks import Block
from decoder_server.decoding.decoder import Decoder
from decoder_server.errors import UserError
from decoder_server.stream.pipeline import Pipeline


def check_fit(block: Block, decoder: Decoder) -> None:
    try:
        Pipeline(decoder).check(Bin(0, np.empty(block.n_channels), block.bin_s))
    except WireError as error:
        raise UserError(
            f"The block does not fit the decoder: {error}. Use a decoder calibrated on this "
            f"array at this bin width."
        ) from None


def decode_block(
    block: Block, decoder: Decoder, progress: Callable[[float, str], None] | None = None
) -> Block:
    """The block with `decoded_velocity` and `decoded_position`, from default settings.

    A bin that the engine would drop has zero velocity and "" for its `decoder`.
    """
    check_fit(block, decoder)
    pipeline = Pipeline(decoder)
    velocity = np.zeros((len(block), decoder.dims))
    position = np.zeros_like(velocity)
    accepted = np.zeros(len(block), bool)
    floats = block.counts.dtype.kind == "f"
    for row, (seq, counts) in enumerate(zip(block.seq, block.counts, strict=True)):
        if progress and not row % 5000:
            progress(row / len(block), "Decoding")
        if not floats or float(np.abs(counts).max()) <= MAX_VALUE:
            try:
                output = pipeline.step(Bin(int(seq), counts, block.bin_s), {})
            except WireError:
                output = None
            if output:
                velocity[row], accepted[row] = output["velocity"], True
        position[row] = pipeline.state.position
    # A block's kinematics in other dimensions than the decoder's cannot share a file with it.
    if block.dims != decoder.dims:
        block = replace(block, position=None, velocity=None, target=None)
    return replace(
        block,
        decoded_velocity=velocity,
        decoded_position=position,
        assist=None,
        decoder=np.where(accepted, decoder.id, ""),
        meta=block.meta | {"lead_s": decoder.lead_s},
    )
