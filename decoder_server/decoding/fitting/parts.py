"""The parts that are fitted beside any method's model, and what a child keeps of them."""

from dataclasses import replace
from typing import Any

from decoder_server.blocks.block import Array
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.fitting import click, gate
from decoder_server.decoding.fitting.prepared import Prepared
from decoder_server.errors import UserError


def check_parts(prepared: Prepared) -> None:
    """Refuse a part that the blocks cannot teach. A refit keeps its parent's instead."""
    for asked, part in ((prepared.options.gate, gate), (prepared.options.click, click)):
        if asked and not prepared.closed_loop and (reason := part.obstacle(prepared)):
            raise UserError(reason)


def add_parts(decoder: Decoder, prepared: Prepared, held_out: Array) -> Decoder:
    """`held_out` is the model's T × D output, moved later by its lead; NaN where there is none."""
    if prepared.options.gate and not gate.obstacle(prepared):
        decoder = gate.add_gate(decoder, prepared, held_out)
    if prepared.options.click and not click.obstacle(prepared):
        decoder = click.add_click(decoder, prepared)
    return decoder


def with_parts_of(parent: Decoder, fitted: Decoder) -> Decoder:
    """A new fit, with those of its parent's parts that it has not learnt again."""
    lost = fitted.guard.bound == 0 if fitted.guard else []
    usable = without_channels(parent, lost) | {"tuning": parent.tuning}
    kept = {name: part for name, part in usable.items() if part and name not in fitted.parts}
    scores = {name: parent.info[name] for name in kept if name in parent.info}
    return replace(fitted, **kept, info=fitted.info | scores)


def without_channels(decoder: Decoder, channels: Array | list[int]) -> dict[str, Any]:
    """The gate and the click, if any, with these channels held at their means."""
    parts = {}
    for name, part in (("gate", decoder.gate), ("click", decoder.click)):
        if part:
            weights = part.B.copy()
            weights[:, channels] = 0
            parts[name] = replace(part, B=weights, c=part.c + (part.B - weights) @ decoder.mean)
    return parts
