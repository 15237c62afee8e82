"""The parts that are fitted beside any method's model."""

from decoder_server.blocks.block import Array
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.fitting import click, gate
from decoder_server.decoding.fitting.prepared import Prepared
from decoder_server.errors import UserError


def check_parts(prepared: Prepared) -> None:
    """Refuse a part that the blocks cannot teach. A child keeps its parent's instead."""
    inherited = prepared.prior.decoder.parts if prepared.prior else {}
    for name, part in (("gate", gate), ("click", click)):
        needed = getattr(prepared.options, name) and name not in inherited
        if needed and not prepared.closed_loop and (reason := part.obstacle(prepared)):
            raise UserError(reason)


def add_parts(decoder: Decoder, prepared: Prepared, held_out: Array) -> Decoder:
    """`held_out` is the model's T × D output, moved later by its lead; NaN where there is none."""
    if prepared.options.gate and not gate.obstacle(prepared):
        decoder = gate.add_gate(decoder, prepared, held_out)
    if prepared.options.click and not click.obstacle(prepared):
        decoder = click.add_click(decoder, prepared)
    return decoder
