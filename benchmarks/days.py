"""One array over eight real days: `python -m benchmarks.days [METHOD] [PLOT.png]`.

Each day takes the decoder of the recording before it, and is scored on its last six minutes.
"""

import sys
import time
from dataclasses import dataclass, replace
from itertools import pairwise, permutations
from pathlib import Path

import numpy as np
from scipy import stats

from benchmarks.accuracy import RECORDINGS
from decoder_server.blocks import Block, read_block
from decoder_server.blocks.block import Array
from decoder_server.decoding.calibration import calibrate
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.drift import DriftMeter
from decoder_server.decoding.fitting.scores import r2, shifted
from decoder_server.decoding.options import FitOptions
from decoder_server.decoding.realign import realign
from decoder_server.errors import UserError
from decoder_server.stream.offline import decode_block

DAYS = ("00", "01", "03", "06", "09", "30", "33", "34")
MINUTE, CALIBRATION_BINS = 1200, 16_800
JUMP = 3  # times the day's 99th percentile of speed


@dataclass(frozen=True)
class Day:
    name: str
    calibration: Block
    test: Block
    decoder: Decoder  # from all of `calibration`

    def unlabelled(self) -> Block:
        return Block(self.calibration.counts[: 3 * MINUTE], self.calibration.bin_s)


def load_day(name: str, folder: Path = RECORDINGS) -> Block:
    return read_block(folder / "days" / f"day-{name}.npz")


def split(day: Block) -> tuple[Block, Block]:
    """The first 14 minutes, and the last 6 with no velocity where the cursor jumps."""
    speed = np.linalg.norm(day.velocity, axis=1, keepdims=True)
    known = np.where(speed > JUMP * np.quantile(speed, 0.99), np.nan, day.velocity)
    test = replace(day, velocity=known).take(slice(CALIBRATION_BINS, None))
    return day.take(slice(CALIBRATION_BINS)), test


def day_r2(decoder: Decoder, test: Block) -> float:
    output = decode_block(test, decoder).decoded_velocity
    return r2(shifted(output, test, decoder.lead_s), test.velocity)


def _standardised_r2(decoder: Decoder, day: Day) -> float:
    """The plainest cure, to measure `realign` against: new z-scores, clipped at 6."""
    sample, floor = day.unlabelled().counts, day.test.bin_s
    scores = (day.test.counts - sample.mean(axis=0)) / np.sqrt(sample.var(axis=0) + floor)
    counts = decoder.mean + scores.clip(-6, 6) * np.sqrt(decoder.extras["std"] ** 2 + floor)
    return day_r2(replace(decoder, guard=None), replace(day.test, counts=counts))


def _row(*cells: object) -> None:
    texts = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)


def scores_by_day(days: list[Day], options: FitOptions) -> dict[str, list[float]]:
    columns: dict[str, list[float]] = {}
    chained, realign_s, prior_s, trusts = days[0].decoder, [], [], []
    for before, day in pairwise(days):
        minute = day.calibration.take(slice(MINUTE))
        start = time.perf_counter()
        realigned = realign(before.decoder, day.unlabelled())
        realign_s.append(time.perf_counter() - start)
        with_prior = calibrate([minute], options, prior=before.decoder)
        prior_s.append(time.perf_counter() - start - realign_s[-1])
        chained = realign(chained, day.unlabelled())
        trusts.append(f"{realigned.info['trust']}, {realigned.info['agreement']:.0%}")
        found = {
            "Stale": day_r2(before.decoder, day.test),
            "Standardised only": _standardised_r2(before.decoder, day),
            "Realigned": day_r2(realigned, day.test),
            "Chained from day 0": day_r2(chained, day.test),
            "One minute": day_r2(calibrate([minute], options), day.test),
            "With a prior": day_r2(with_prior, day.test),
            "Full fit": day_r2(day.decoder, day.test),
        }
        for name, value in found.items():
            columns.setdefault(name, []).append(value)

    _row("Day", *columns, "Trust")
    _row(*["---"] * (len(columns) + 2))
    for day, *cells in zip(days[1:], *columns.values(), trusts, strict=True):
        _row(int(day.name), *cells)
    _row("Median", *(f"{np.median(values):.3f}" for values in columns.values()), "")
    print(f"\nSlowest: realign {max(realign_s):.1f} s, a fit with a prior {max(prior_s):.1f} s.")
    return columns


def _levels(decoder: Decoder, counts: Array) -> Array:
    """The drift meter each second, once it shows, as shares of its alarm level."""
    meter, levels = DriftMeter.start(decoder), []
    for rows in np.array_split(counts, len(counts) // (MINUTE // 60)):
        meter.add(rows)
        levels += [] if meter.level is None else [meter.level / meter.alarm]
    return np.array(levels)


def every_pair(days: list[Day]) -> None:
    fresh = {day.name: day_r2(day.decoder, day.test) for day in days}
    levels, losses, shares, trusts, shuffles_taken = [], [], [], [], 0
    rng = np.random.default_rng(0)
    for other, day in permutations(days, 2):
        levels.append(_levels(other.decoder, day.test.counts[:MINUTE])[-1])
        losses.append(fresh[day.name] - day_r2(other.decoder, day.test))
        realigned = realign(other.decoder, day.unlabelled())
        shares.append(day_r2(realigned, day.test) / fresh[day.name])
        trusts.append(realigned.info["trust"])
        shuffled = rng.permutation(day.unlabelled().counts, axis=1)
        shuffles_taken += _accepts(other.decoder, Block(shuffled, day.test.bin_s))
    alarms = np.array([DriftMeter.start(a.decoder).alarm for a, _ in permutations(days, 2)])
    rho = stats.spearmanr(levels * alarms, losses).statistic
    within = np.concatenate([_levels(day.decoder, day.test.counts) for day in days])
    print(f"\nOf {len(levels)} pairs of days none was refused; shuffled, {shuffles_taken} passed.")
    print(f"Drift after a minute against the loss of R²: Spearman's ρ = {rho:.2f}.")
    print(f"It warned on {np.sum(np.array(levels) > 1)}; the least loss was {min(losses):.2f}.")
    print(f"Within a day: {np.sum(within > 1)} of {len(within)} s, peak {within.max():.2f}.")
    print(f"Alarm levels: {alarms.min():.2f} to {alarms.max():.2f}.")
    for word in ("good", "fair", "poor"):
        if own := [share for share, trust in zip(shares, trusts, strict=True) if trust == word]:
            low, middle = min(own), np.median(own)
            print(f"Trust {word}: {len(own)} pairs, {middle:.0%} of a full fit, least {low:.0%}.")


def _accepts(decoder: Decoder, block: Block) -> bool:
    try:
        realign(decoder, block)
    except UserError:
        return False
    return True


def runaway(days: list[Day]) -> None:
    """The output's top speed under a second of each fault, as a multiple of the hand's."""
    print()
    _row("Fault", "With no guard", "With the guard")
    _row(*["---"] * 3)
    for name, value in (("8 spikes a bin", 8), ("50 spikes a bin", 50)):
        for count, which in ((3, "the 3 strongest channels"), (96, "every channel")):
            worst = np.max([_thrown(day, count, value) for day in days], axis=0)
            _row(f"{name} more on {which}", *(f"{times:.1f}" for times in worst))


def _thrown(day: Day, count: int, value: int) -> list[float]:
    strongest = np.argsort(-np.linalg.norm(day.decoder.model.B, axis=0))[:count]
    counts = day.test.counts[:100].astype(float)
    counts[40:60, strongest] += value
    top = np.quantile(np.linalg.norm(day.calibration.velocity, axis=1), 0.999)
    block, decoders = Block(counts, day.test.bin_s), (replace(day.decoder, guard=None), day.decoder)
    outputs = [decode_block(block, decoder).decoded_velocity for decoder in decoders]
    return [np.linalg.norm(output, axis=1).max() / top for output in outputs]


def plot(columns: dict[str, list[float]], path: str) -> None:
    from matplotlib.figure import Figure

    colors = {
        "Stale": "#8a94a1",
        "Realigned": "#0072b2",
        "One minute": "#e69f00",
        "With a prior": "#d55e00",
        "Full fit": "#1c2430",
    }
    figure = Figure((7.5, 3.8), layout="constrained")
    ax = figure.subplots()
    for name, color in colors.items():
        ax.plot([str(int(day)) for day in DAYS[1:]], columns[name], "o-", color=color, label=name)
    ax.set(xlabel="Days since the first recording", ylabel="Velocity R², last 6 minutes")
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=len(colors), frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    options = FitOptions(sys.argv[1] if sys.argv[1:] else "wiener")
    halves = {name: split(load_day(name)) for name in DAYS}
    days = [Day(name, *two, calibrate(two[:1], options)) for name, two in halves.items()]
    columns = scores_by_day(days, options)
    if sys.argv[2:]:
        plot(columns, sys.argv[2])
    every_pair(days)
    runaway(days)


if __name__ == "__main__":
    main()
