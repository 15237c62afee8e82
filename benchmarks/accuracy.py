"""Accuracy on cut trials: `python -m benchmarks.accuracy [methods] [options] [realign]`.

Every setting is chosen on a recording's calibration block, and scored on its test block.
"""

import os
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from decoder_server.blocks import Block, read_block
from decoder_server.blocks.block import Array
from decoder_server.decoding.calibration import calibrate
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.fitting.scores import angle_error_deg, r2, shifted, unit
from decoder_server.decoding.options import METHODS, FitOptions
from decoder_server.decoding.realign import realign
from decoder_server.stream.offline import decode_block

_DEFAULT_FOLDER = Path(__file__).parents[2] / "shared" / "recordings"
RECORDINGS = Path(os.environ.get("DECODER_RECORDINGS", _DEFAULT_FOLDER))
_NEAR_MM = 20
_OPTIONS = {
    "pv --unit-lags": FitOptions("pv", unit_lags=True),
    "pv --sqrt": FitOptions("pv", sqrt=True),
    "pv --weighting rate": FitOptions("pv", weighting="rate"),
    "pv --weighting depth": FitOptions("pv", weighting="depth"),
    "ole --sqrt": FitOptions("ole", sqrt=True),
    "ole --covariance independent": FitOptions("ole", covariance="independent"),
}


def load(name: str, folder: Path = RECORDINGS) -> list[Block]:
    """The calibration block and the test block."""
    if not folder.is_dir():
        sys.exit("This needs the real recordings: set DECODER_RECORDINGS to their folder.")
    return [read_block(folder / f"{name}-{part}.npz") for part in ("calibration", "test")]


def reach_r2(decoder: Decoder, block: Block) -> float:
    output = decode_block(block, decoder).decoded_velocity
    return r2(shifted(output, block, decoder.lead_s), block.velocity)


def cursor_angle_deg(decoder: Decoder, block: Block) -> float:
    return _angle_deg(decode_block(block, decoder).decoded_velocity, block)


def _angle_deg(output: Array, block: Block) -> float:
    offset = block.target - block.position
    rows = block.reaching & (np.linalg.norm(offset, axis=1) > _NEAR_MM)
    return angle_error_deg(output[rows], offset[rows])


def disturbed(block: Block, seed: int) -> Block:
    """Each baseline raised by up to a spike a bin, 5 channels silenced and 10 exchanged."""
    rng = np.random.default_rng(seed)
    counts = block.counts + rng.poisson(rng.random(block.n_channels), block.counts.shape)
    silenced, exchanged = np.split(rng.permutation(block.n_channels)[:15], [5])
    counts[:, silenced] = 0
    counts[:, exchanged] = counts[:, np.roll(exchanged, 1)]
    return replace(block, counts=counts)


def without_spikes(calibration: Block, test: Block, goal: Array) -> Array:
    """For each test bin, the mean `goal` of the calibration at that target and time in a trial."""
    targets = np.unique(calibration.target, axis=0)

    def situations(block: Block) -> tuple[Array, Array]:
        nearest = np.linalg.norm(block.target[:, None] - targets, axis=2).argmin(axis=1)
        return nearest, np.concatenate([np.arange(s.stop - s.start) for s in block.stretches()])

    (seen_target, seen_age), guesses = situations(calibration), []
    for target, age in zip(*situations(test), strict=True):
        ages = np.where(seen_target == target, seen_age, -1)
        guesses.append(np.nanmean(goal[ages == min(age, ages.max())], axis=0))
    return np.array(guesses)


def _scores(options: FitOptions) -> list[str]:
    (reach, reach_test), (cursor, cursor_test) = load("reach"), load("cursor")
    by_hand = calibrate([reach], options)
    by_aim = calibrate([cursor], replace(options, intent="target"))
    return [f"{reach_r2(by_hand, reach_test):.3f}", f"{cursor_angle_deg(by_aim, cursor_test):.1f}°"]


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def print_head(*names: str) -> None:
    print_row(*names)
    print_row(*["---"] * len(names))


def methods_table() -> None:
    from benchmarks import baselines

    reach, cursor = load("reach"), load("cursor")
    print_head("Method", "`reach` R²", "`cursor` angle error")
    for method in METHODS:
        print_row(f"`{method}`", *_scores(FitOptions(method)))
    for name in baselines.FILTERS:
        output, lead_s = baselines.decode(name, *reach, "velocity")
        explained = r2(shifted(output, reach[1], lead_s), reach[1].velocity)
        angle = _angle_deg(baselines.decode(name, *cursor, "target")[0], cursor[1])
        print_row(f"neural-decoding {name}", f"{explained:.3f}", f"{angle:.1f}°")
    explained = r2(without_spikes(*reach, reach[0].velocity), reach[1].velocity)
    aim = unit(cursor[0].target - cursor[0].position)
    angle = _angle_deg(without_spikes(*cursor, aim), cursor[1])
    print_row("No spikes", f"{explained:.3f}", f"{angle:.1f}°")


def options_table() -> None:
    print_head("Options", "`reach` R²", "`cursor` angle error")
    for name, options in _OPTIONS.items():
        print_row(f"`{name}`", *_scores(options))


def realign_table() -> None:
    calibration, test = load("cursor")
    print_head("Method", "Disturbed", "Realigned", "Above undisturbed, at worst")
    for method in (method for method in METHODS if method != "gru"):
        decoder = calibrate([calibration], FitOptions(method, intent="target"))
        before, after = [], []
        for today in (disturbed(test, seed) for seed in range(10)):
            mended = realign(decoder, Block(today.counts[:2500], today.bin_s))
            before.append(cursor_angle_deg(decoder, today))
            after.append(cursor_angle_deg(mended, today))
        worst = max(after) - cursor_angle_deg(decoder, test)
        print_row(
            f"`{method}`", f"{np.mean(before):.1f}°", f"{np.mean(after):.1f}°", f"{worst:.1f}°"
        )


def main() -> None:
    tables = {"methods": methods_table, "options": options_table, "realign": realign_table}
    if not set(sys.argv[1:]) <= set(tables):
        sys.exit(__doc__)
    for name in sys.argv[1:] or tables:
        tables[name]()
        print()


if __name__ == "__main__":
    main()
