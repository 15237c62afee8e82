"""What a fit with a prior says of it, and keeps of it beside the model."""

from dataclasses import replace

from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.fitting import knowledge
from decoder_server.decoding.fitting.channels import pooled
from decoder_server.decoding.fitting.factors import rescaled, update_factors
from decoder_server.decoding.fitting.prepared import Prepared
from decoder_server.decoding.info import Info, Part, PriorReport, only

_NOT_NEEDED = "The prior was given no weight: this block does as well without it."
_USELESS = (
    "The prior was given no weight: it does not help to decode this block. If it is from the same "
    "array, check the order of the channels."
)


def as_child(decoder: Decoder, prior: Decoder, prepared: Prepared, weight: float) -> Decoder:
    """`decoder`, which was fitted with this much `weight` on the prior, as the prior's child."""
    report = PriorReport(id=prior.id, weight=weight, kept=[])
    if prepared.prior is None:
        info: Info = {"prior": report, "warnings": [*decoder.info["warnings"], _USELESS]}
        return replace(decoder, parent=prior.id, info=decoder.info | info)

    offered = prepared.prior.decoder.parts
    if prior.tuning:
        offered["tuning"] = prior.tuning.suited_to(decoder.model, decoder.bin_s)
    kept = report["kept"] = [p for p in _lasting(decoder, prior) if p in offered]
    reports = only(prior.info, kept)
    warnings = decoder.info["warnings"] + ([] if weight else [_NOT_NEEDED])
    # Adapted, if its own blocks could not give it again.
    facts: Info = {"prior": report, "warnings": warnings, "adapted": weight > 0}
    return replace(
        decoder,
        **{name: offered[name] for name in kept},
        parent=prior.id,
        movements=prior.movements | decoder.movements if decoder.movements else {},
        info=decoder.info | reports | facts,
        extras=decoder.extras | _factors(prior, prepared, weight),
    )


def _lasting(decoder: Decoder, prior: Decoder) -> list[Part]:
    """The parts that the child lacks. A tuning holds only for the method that it was made for."""
    parts: list[Part] = ["gate", "click"]
    if decoder.method == prior.method:
        parts.append("tuning")
    return [name for name in parts if name not in decoder.parts]


def _factors(prior: Decoder, prepared: Prepared, weight: float) -> knowledge.Extras:
    """A short block alone gives a poor model to realign to."""
    factors, then = knowledge.stored_factors(prior), knowledge.stored_inputs(prior)
    if factors is None or then is None or not weight:
        return {}
    today, sqrt = prepared.inputs, prepared.options.sqrt
    rows = pooled(prepared.counts, sqrt, prior.bin_s, today.weight, prepared.guard)
    both = update_factors(rescaled(factors, then.weight * (today.weight > 0)), rows, weight)
    return knowledge.pack(factors=rescaled(both, today.spread))
