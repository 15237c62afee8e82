"""Several methods on the same folds, ranked."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from decoder_server.blocks.block import Array, Block
from decoder_server.decoding.calibration import fit
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.fitting import sizing
from decoder_server.decoding.fitting.search import Progress
from decoder_server.decoding.fitting.threads import one_thread
from decoder_server.decoding.options import METHODS, FitOptions
from decoder_server.errors import UserError, require


def compare(
    blocks: Sequence[Block],
    methods: Sequence[str],
    options: FitOptions | None = None,
    progress: Progress | None = None,
) -> list[Decoder]:
    """A decoder for each method, best held-out R² first, with info["cost_per_bin_s"].

    A network is too slow to train once for each fold, so with `gru` among the methods all are
    scored on the one fold that it holds out.
    """
    if not methods:
        raise UserError(f"Name the methods to compare, from {', '.join(METHODS)}.")
    names: list[Any] = list(dict.fromkeys(methods))  # FitOptions checks them
    plans = [replace(options or FitOptions(), method=name) for name in names]
    for plan in plans:  # fail before the first fit, not after it
        if plan.method == "gru":
            require("jax", "gru", "Training a gru")
        if blocks:
            sizing.check_memory(plan, sum(map(len, blocks)), blocks[0].n_channels, blocks[0].bin_s)

    decoders: list[Decoder] = []
    for plan in plans:

        def report(fraction: float, step: str, method: str = plan.method) -> None:
            if progress:
                progress((len(decoders) + fraction) / len(plans), f"Fitting {method}")

        own = replace(plan, **{name: getattr(FitOptions, name) for name in plan.unused()})
        decoder = fit(blocks, own, report, one_fold="gru" in methods)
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
