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


def compare(
    blocks: Sequence[Block],
    methods: Sequence[str],
    options: FitOptions | None = None,
    progress: Progress | None = None,
) -> list[Decoder]:
    """A decoder for each method, best held-out R² first, with info["cost_per_bin_s"].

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
        cost = {"cost_per_bin_s": cost_per_bin_s(decoder, decoder.extras["baseline"])}
        decoders.append(replace(decoder, info=decoder.info | cost))
    return sorted(decoders, key=lambda decoder: -(decoder.info["scores"]["r2"] or 0))


@one_thread()
def cost_per_bin_s(decoder: Decoder, counts: Array) -> float:
    """The median time of the decoder's step on this machine, for the N counts of one bin."""
    runner, times = decoder.model.start(), []
    for _ in range(300):
        start = time.perf_counter()
        runner.step(decoder.features(counts))
        times.append(time.perf_counter() - start)
    return float(np.median(times))
