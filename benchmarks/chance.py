"""How often noise passes for a decoder, and what the checks cost: `python -m benchmarks.chance`."""

import sys
import time
from collections.abc import Callable
from functools import partial

from decoder_server.blocks import Block
from decoder_server.decoding.calibration import calibrate
from decoder_server.decoding.fitting.prepared import prepare
from decoder_server.decoding.fitting.threads import one_thread
from decoder_server.decoding.fitting.validation import judge
from decoder_server.decoding.options import FitOptions
from tests.decoding.fitting.traps import drifting, one_sided

KINDS: dict[str, Callable[[int], Block]] = {
    "Poisson noise, targets to one side": one_sided,
    "Steady drift, blocked order, hand measured": partial(drifting, walk=False, measured=True),
    "Steady drift, blocked order, targets alone": partial(drifting, walk=False, measured=False),
    "Random drift, blocked order, hand measured": partial(drifting, walk=True, measured=True),
    "Random drift, blocked order, targets alone": partial(drifting, walk=True, measured=False),
    "Tuned units, targets to one side (sound)": partial(one_sided, tuned=True),
}


@one_thread()
def checking_share(block: Block) -> float:
    """The CPU time of the checks, over that of the fit without them."""
    options, start = FitOptions(), time.process_time()
    prepared = prepare([block], options)
    fitted = options.to_method().fit(prepared, lambda fraction, step: None)
    fit_s = time.process_time() - start
    judge(fitted, prepared)
    return (time.process_time() - start - fit_s) / fit_s


def main(populations: int) -> None:
    print(f"| Block | Unwarned, of {populations} | The checks add |\n| --- | --- | --- |")
    for name, make in KINDS.items():
        passed = sum(not calibrate([make(seed)]).info["warnings"] for seed in range(populations))
        print(f"| {name} | {passed} | {checking_share(make(0)):.0%} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
