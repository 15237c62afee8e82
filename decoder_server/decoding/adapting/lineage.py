"""What a decoder hands on to its children."""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from decoder_server.blocks.block import Block
from decoder_server.decoding.adapting.substitution import Substitution, rewire
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.fitting.channels import exclusions
from decoder_server.decoding.fitting.linear import LinearMethod
from decoder_server.decoding.fitting.validation import unscored
from decoder_server.decoding.info import Info, only
from decoder_server.decoding.methods.table import TABLE
from decoder_server.decoding.options import FitOptions
from decoder_server.errors import UserError

_PART_REPORTS = ("gate", "click", "tuning")
_OF_ONE_DECODER = (
    *("cost_per_bin_s", "preferred", "response", "prior"),
    *("distrusted", "agreement", "trust"),
)


def check_match(decoder: Decoder, blocks: Sequence[Block], dims: bool = True) -> None:
    """Refuse blocks that the decoder could not have decoded."""
    for block in blocks:
        if block.n_channels != decoder.n_channels:
            found = f"{block.n_channels} channels, and the decoder {decoder.n_channels}"
        elif not np.isclose(block.bin_s, decoder.bin_s, rtol=1e-3):
            found = f"bins of {block.bin_s:g} s, and the decoder {decoder.bin_s:g} s"
        elif dims and block.dims not in (None, decoder.dims):
            found = f"{block.dims} dimensions, and the decoder {decoder.dims}"
        else:
            continue
        raise UserError(f"The block has {found}. Use a block that matches, or calibrate afresh.")


def masked_channels(decoder: Decoder) -> list[int]:
    return list(decoder.info.get("masked", []))


def exclusion_reasons(decoder: Decoder) -> dict[int, str]:
    return {entry["channel"]: entry["reason"] for entry in decoder.info.get("excluded", [])}


def taught_speed(decoder: Decoder) -> float | None:
    """The speed of the first calibration, which every descendant is taught again."""
    speed = decoder.info.get("chosen", {}).get("speed") or decoder.extras.get("typical_speed")
    return float(speed) if speed else None


def settled_options(decoder: Decoder) -> FitOptions:
    """Options that leave nothing to choose."""
    if decoder.method not in TABLE:
        raise UserError(
            f"A decoder of the method {decoder.method} cannot be fitted again here. Train the "
            "model again where it was made, or calibrate a new decoder."
        )
    values = decoder.info.get("options", {}) | decoder.info.get("chosen", {})
    values |= {"method": decoder.method, "lead_s": decoder.lead_s, "sqrt": decoder.sqrt}
    values |= {"intent": decoder.info.get("intent")}
    values |= {"gate": decoder.gate is not None, "click": decoder.click is not None}
    return FitOptions(**{f.name: values[f.name] for f in fields(FitOptions) if f.name in values})


def linear_method(decoder: Decoder) -> LinearMethod | None:
    """The decoder's method as it was settled, if that is solved from sums of products."""
    kind = TABLE.get(decoder.method)
    if kind is None or not issubclass(kind, LinearMethod):
        return None
    return kind.given(decoder.info.get("chosen", {}))


def descendant(decoder: Decoder, fitted: Decoder, origin: str) -> Decoder:
    """A child with what was `fitted`. It keeps any gate, click and tuning that the fit lacks."""
    assert fitted.guard is not None
    asked = decoder.info.get("options", fitted.info["options"])
    rewired = rewire(decoder, Substitution.dropping(decoder, fitted.guard.bound > 0))
    reports = only(decoder.info, _PART_REPORTS)
    return decoder.child(
        **rewired | fitted.parts | {"model": fitted.model},
        lead_s=fitted.lead_s,
        mean=fitted.mean,
        extras=fitted.extras,
        movements=decoder.movements | fitted.movements,
        info=reports | fitted.info | {"origin": origin, "options": asked},
    )


def inherited_info(decoder: Decoder, origin: str, left_out: dict[int, str]) -> Info:
    """The `info` of a child that was not cross-validated, with some more channels left out."""
    info = only(decoder.info, decoder.info.keys() - _OF_ONE_DECODER)
    return info | {
        "origin": origin,
        "scores": unscored(info.get("scores", {})),
        "excluded": exclusions(exclusion_reasons(decoder) | left_out, decoder.channels),
    }
