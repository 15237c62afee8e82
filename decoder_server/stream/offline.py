"""Run a block through the same pipeline as the live stream."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from decoder_client.wire import MAX_VALUE, Bin, WireError
from decoder_server.blocks import Block
from decoder_server.blocks.block import Array
from decoder_server.blocks.channel_names import ChannelMatch, match_channels
from decoder_server.decoding.decoder import Decoder
from decoder_server.errors import UserError
from decoder_server.stream.pipeline import Output, Pipeline, check_layout


def check_fit(block: Block, decoder: Decoder) -> ChannelMatch:
    """Refuse a block that the decoder cannot take, and else say which channel is which."""
    match = match_channels(block.channel_names, decoder.channels)
    layout = Bin(0, np.empty(decoder.n_channels if match else block.n_channels), block.bin_s)
    try:
        check_layout(layout, decoder.n_channels, decoder.bin_s, "the decoder")
    except WireError as error:
        raise UserError(
            f"The block does not fit the decoder: {error}. Use a decoder calibrated on this "
            f"array at this bin width."
        ) from None
    assert match
    return match


def decode_block(
    block: Block, decoder: Decoder, progress: Callable[[float, str], None] | None = None
) -> Block:
    """The block with the decoder's outputs, from default settings.

    Channels are matched by name, and one that the block lacks is masked; `notes` says so.
    A bin that the engine would drop has zero velocity and "" for its `decoder`.
    """
    match = check_fit(block, decoder)
    pipeline = Pipeline(decoder)
    arranged = match.arrange(block.counts, stand_in_counts(decoder))
    velocity = np.zeros((len(block), decoder.dims))
    position = np.zeros_like(velocity)
    moving, clicks = np.full(len(block), np.nan), np.zeros(len(block))
    accepted = np.zeros(len(block), bool)
    for row, (seq, counts) in enumerate(zip(block.seq, arranged, strict=True)):
        if progress and not row % 5000:
            progress(row / len(block), "Decoding")
        if output := _step(pipeline, int(seq), counts, block.bin_s):
            velocity[row], accepted[row] = output["velocity"], True
            moving[row], clicks[row] = output.get("moving", np.nan), output.get("click", False)
        position[row] = pipeline.state.position
    # A block's kinematics in other dimensions than the decoder's cannot share a file with it.
    if block.dims != decoder.dims:
        block = replace(block, position=None, velocity=None, target=None)
    return replace(
        block,
        decoded_velocity=velocity,
        decoded_position=position,
        moving=moving if decoder.gate else None,
        decoded_click=clicks if decoder.click else None,
        assist=None,
        decoder=np.where(accepted, decoder.id, ""),
        meta=block.meta | {"lead_s": decoder.lead_s},
        notes=(*block.notes, match.note) if match.note else block.notes,
    )


def stand_in_counts(decoder: Decoder) -> Array:
    """N counts that leave each channel at its mean, where it has no say."""
    return decoder.mean**2 if decoder.sqrt else decoder.mean


def _step(pipeline: Pipeline, seq: int, counts: Array, bin_s: float) -> Output | None:
    if counts.dtype.kind == "f" and not float(np.abs(counts).max()) <= MAX_VALUE:
        return None
    try:
        return pipeline.step(Bin(seq, counts, bin_s), {})
    except WireError:
        return None
