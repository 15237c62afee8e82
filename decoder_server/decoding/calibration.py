"""From blocks to a decoder, with every option that was not given chosen by cross-validation."""

from collections.abc import Sequence
from dataclasses import replace

from decoder_server.blocks.block import Block
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.drift import alarm_level
from decoder_server.decoding.fitting import folds, knowledge
from decoder_server.decoding.fitting.channels import exclusions
from decoder_server.decoding.fitting.inheritance import as_child
from decoder_server.decoding.fitting.memory import check_memory, out_of_memory_explained
from decoder_server.decoding.fitting.method import Fitted, Method
from decoder_server.decoding.fitting.parts import add_parts, check_parts
from decoder_server.decoding.fitting.prepared import Prepared, prepare
from decoder_server.decoding.fitting.response import measure_response
from decoder_server.decoding.fitting.scores import known_rows, r2
from decoder_server.decoding.fitting.search import Progress
from decoder_server.decoding.fitting.threads import one_thread
from decoder_server.decoding.fitting.validation import Verdict, judge
from decoder_server.decoding.info import Info
from decoder_server.decoding.options import FitOptions, default_method
from decoder_server.errors import UserError

_USEFUL_SHARE, _USEFUL_R2 = 0.3, 0.02  # the least that a prior explains: of a fresh fit, and at all


def calibrate(
    blocks: Sequence[Block],
    options: FitOptions | None = None,
    progress: Progress | None = None,
    prior: Decoder | None = None,
) -> Decoder:
    """`progress(fraction, step)` is called often, and cancels the fit by raising.

    With a `prior`, the result is its child; and with no options, it has the prior's method.
    """
    options = options or FitOptions(method=default_method(prior))
    if prior is None:
        return fit(blocks, options, progress)
    options = replace(options, sqrt=options.sqrt or prior.sqrt)
    return fit(blocks, options, progress, masked=prior.info.get("masked", ()), prior=prior)


@one_thread()
@out_of_memory_explained()
def fit(
    blocks: Sequence[Block],
    options: FitOptions,
    progress: Progress | None = None,
    *,
    masked: Sequence[int] = (),
    closed_loop: bool = False,
    one_fold: bool = False,
    prior: Decoder | None = None,
) -> Decoder:
    """`closed_loop` takes ReFIT's intent; `one_fold` scores only the first fold."""
    report = progress or (lambda fraction, step: None)
    report(0.0, "Reading the blocks")
    method = options.to_method()
    check_memory(method, blocks)
    components = method.n_components(blocks[0].n_channels) if blocks else None
    prepared = prepare(blocks, options, components, masked, closed_loop, prior)
    prepared = _without_useless_prior(prepared)
    check_parts(prepared)
    method = _suited(method, prepared)
    fitted = method.fit(prepared, lambda fraction, step: report(0.05 + 0.9 * fraction, step))
    decoder = _assembled(fitted, prepared, options, judge(fitted, prepared, one_fold))
    decoder = add_parts(decoder, prepared, fitted.held_out)
    if prior:
        decoder = as_child(decoder, prior, prepared, fitted.prior_weight)
    decoder.extras["drift_alarm"] = alarm_level(decoder, prepared.counts)
    report(1.0, "Done")
    return decoder


def _without_useless_prior(prepared: Prepared) -> Prepared:
    """Any weights read a little from a tuned array, so a quick fit of today's is the yardstick."""
    if prepared.prior is None:
        return prepared
    alone = replace(prepared, prior=None)
    quick = FitOptions().to_method().fit(alone, lambda fraction, step: None)
    prepared.data.cache.clear()
    fresh = r2(quick.held_out, prepared.data.velocity) or 0.0
    return prepared if prepared.prior.explained > max(_USEFUL_SHARE * fresh, _USEFUL_R2) else alone


def _suited(method: Method, prepared: Prepared) -> Method:
    """The method with its times in whole bins, if its lead leaves something to learn from."""
    data = prepared.data
    led = data.ahead(data.velocity, data.bins(method.lead_s))
    if known_rows(led).sum() < folds.MIN_BINS:
        raise UserError(f"lead_s of {method.lead_s} s is longer than the trials. Shorten it.")
    return method.in_whole_bins(data.bin_s)


def _assembled(
    fitted: Fitted, prepared: Prepared, options: FitOptions, verdict: Verdict
) -> Decoder:
    method, meant, data, inputs = fitted.method, prepared.meant, prepared.data, prepared.inputs
    names = prepared.blocks[0].channel_names
    components = method.n_components(len(names))
    common = {"sqrt": options.sqrt, "speed": meant.speed, "components": components}
    unused = [f"{name} has no effect on {method.name}." for name in options.unused()]
    info = Info(
        origin="calibration",
        intent=meant.intent,
        options=options.as_dict(),
        chosen=method.settings() | fitted.found | common,
        scores=verdict.scores,
        response=measure_response(inputs.release(fitted.model), data),
        excluded=exclusions(fitted.left_out | prepared.left_out, names),
        masked=[i for i, why in sorted(prepared.left_out.items()) if why == "masked"],
        warnings=[*prepared.warnings, *unused, *verdict.warnings],
        adapted=prepared.closed_loop,
    )
    led = data.ahead(data.velocity, data.bins(method.lead_s))
    described = knowledge.describe(prepared.counts, led, data.compass, options.sqrt, prepared.guard)
    return Decoder(
        method.name,
        data.bin_s,
        method.lead_s,
        fitted.model,
        names,
        mean=inputs.center,
        sqrt=options.sqrt,
        movements=meant.movements,
        info=info,
        extras=described | knowledge.pack(inputs, fitted.sums, prepared.factors),
        guard=prepared.guard,
    )
