"""Several methods on the same folds, ranked."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from decoder_server.blocks.block import Array, Block
from decoder_server.decoding.calibration import fit
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.fitting.memory import check_memory
from decoder_server.decoding.fitting.search import Progress
from decoder_server.decoding.fitting.threads import one_thread
from decoder_server.decoding.options import METHODS, FitOptions
from decoder_server.errors import UserError

_NEAR_TIE_R2 = 0.02  # about the sampling error of a held-out score
_AS_QUICK_S = 0.02


def compare(
    blocks: Sequence[Block],
    methods: Sequence[str],
    options: FitOptions | None = None,
    progress: Progress | None = None,
) -> list[Decoder]:
    """A decoder for each method, with info["cost_per_bin_s"]: the first choice, then by R².

    Where the first choice has not the best held-out R², its info["preferred"] says why.
    A network is too slow to train once for each fold, so with one among the methods all are
    scored on the one fold that it holds out.
    """
    if not methods:
        raise UserError(f"Name the methods to compare, from {', '.join(METHODS)}.")
    plans = [replace(options or FitOptions(), method=name) for name in dict.fromkeys(methods)]
    for plan in plans:  # fail before the first fit, not after it
        plan.to_method().check_installed()
        check_memory(plan.to_method(), blocks)
    one_fold = any(plan.to_method().one_fold for plan in plans)

    decoders: list[Decoder] = []
    for plan in plans:

        def report(fraction: float, step: str, method: str = plan.method) -> None:
            if progress:
                progress((len(decoders) + fraction) / len(plans), f"Fitting {method}")

        own = replace(plan, **{name: getattr(FitOptions, name) for name in plan.unused()})
        decoder = fit(blocks, own, report, one_fold=one_fold)
        cost_s = cost_per_bin_s(decoder, decoder.extras["baseline"])
        decoders.append(replace(decoder, info=decoder.info | {"cost_per_bin_s": cost_s}))
    return ranked(decoders)


def ranked(decoders: Sequence[Decoder]) -> list[Decoder]:
    """Of those that nearly tie with the best, the simplest of the quickest comes first."""
    best, *_ = by_score = sorted(decoders, key=_r2, reverse=True)
    sound = [d for d in by_score if d.info["scores"]["better_than_chance"]]
    tied = [d for d in sound if _r2(best) - _r2(d) <= _NEAR_TIE_R2] or [best]
    quickest_s = min(map(_half_rise_s, tied))
    quick = [d for d in tied if _half_rise_s(d) <= quickest_s + _AS_QUICK_S]
    first = min(quick, key=lambda decoder: METHODS.index(decoder.method))
    if first is best:
        return by_score
    merit = "simpler" if best in quick else "quicker"
    reason = (
        f"{first.method} is preferred to {best.method}: its R² is only "
        f"{_r2(best) - _r2(first):.3f} lower, and it is {merit}."
    )
    others = [decoder for decoder in by_score if decoder is not first]
    return [replace(first, info=first.info | {"preferred": reason}), *others]


def _r2(decoder: Decoder) -> float:
    return float(decoder.info["scores"]["r2"] or 0)


def _half_rise_s(decoder: Decoder) -> float:
    response = decoder.info["response"]
    return float(response["half_rise_s"]) if response else np.inf


@one_thread()
def cost_per_bin_s(decoder: Decoder, counts: Array) -> float:
    """The median time of the decoder's step on this machine, for the N counts of one bin."""
    runner, times = decoder.model.start(), []
    for _ in range(300):
        start = time.perf_counter()
        runner.step(decoder.features(counts))
        times.append(time.perf_counter() - start)
    return float(np.median(times))
