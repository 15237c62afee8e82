"""What the gate does: `python -m benchmarks.gate [recordings] [loop] [cost]`."""

import sys
from dataclasses import replace
from time import perf_counter

import numpy as np

from benchmarks.accuracy import load, print_head, print_row
from benchmarks.days import DAYS, load_day, split
from benchmarks.tuning import watched
from decoder_client.wire import Bin
from decoder_server.blocks.block import Array, Block
from decoder_server.decoding.calibration import calibrate
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.fitting.scores import r2, shifted, unit
from decoder_server.decoding.options import FitOptions
from decoder_server.simulation.offline import simulated_block
from decoder_server.simulation.subject import Subject
from decoder_server.stream.offline import decode_block
from decoder_server.stream.pipeline import Pipeline
from decoder_server.tasks.task import make_task
from tests.decoding.closed_loop import play, success_rate, trial_time_s

_REST, _SMALL = 0.15, 0.3  # of the 95th percentile of the hand's speed
_METHODS = ("ole", "wiener")
_SEEDS, _TRIALS = 6, 48


def _against_ungated(decoder: Decoder, test: Block) -> list[float]:
    """R² without and with; then the speed at rest and the headway, as shares of the ungated."""
    assert test.velocity is not None
    plain, gated = (
        shifted(np.asarray(decode_block(test, d).decoded_velocity), test, d.lead_s)
        for d in (replace(decoder, gate=None), decoder)
    )
    speed = np.linalg.norm(test.velocity, axis=1)
    speed /= np.nanquantile(speed, 0.95)
    rest = speed < _REST
    moves = speed >= _REST
    first = moves & (np.convolve(rest, [0, 1, 1, 1, 1])[: len(rest)] == 4)
    starts = first | (np.roll(first, 1) & moves)

    def headway(rows: Array) -> float:
        way = unit(np.asarray(test.velocity)[rows])
        return float((gated[rows] * way).sum() / (plain[rows] * way).sum())

    at_rest = np.linalg.norm(gated[rest], axis=1).sum() / np.linalg.norm(plain[rest], axis=1).sum()
    fits = [r2(output, test.velocity) or 0.0 for output in (plain, gated)]
    return [*fits, at_rest, headway(moves & (speed < _SMALL)), headway(starts)]


def recordings() -> None:
    print_head("Recording", *(h for m in _METHODS for h in (f"`{m}` R²", "Rest", "Small", "Start")))
    pairs = {"planar": tuple(load("planar"))}
    pairs |= {f"day-{name}": split(load_day(name)) for name in DAYS}
    rows = []
    for name, (calibration, test) in pairs.items():
        decoders = [calibrate([calibration], FitOptions(m, gate=True)) for m in _METHODS]
        rows.append([_against_ungated(decoder, test) for decoder in decoders])
        _print_recording(f"`{name}`", np.array(rows[-1]))
    _print_recording("Mean", np.mean(rows, axis=0))


def _print_recording(name: str, by_method: Array) -> None:
    cells = []
    for plain, gated, *shares in by_method:
        cells += [f"{plain:.3f} → {gated:.3f}", *(f"{share:.2f}" for share in shares)]
    print_row(name, *cells)


def _hold_drift(subject: Subject, decoder: Decoder) -> float:
    """How far the cursor strays in 2 s of a hold, in mm."""
    counts = np.array([subject.step({"phase": "hold"}) for _ in range(round(41 / subject.bin_s))])
    path = decode_block(Block(counts, subject.bin_s), decoder).decoded_position
    marks = np.asarray(path)[round(1 / subject.bin_s) - 1 :: round(2 / subject.bin_s)]
    return float(np.linalg.norm(np.diff(marks, axis=0), axis=1).mean())


def loop() -> None:
    print_head("Calibration", "Success", "Trial time", "Worst seed's time", "Drift")
    options, task = FitOptions(gate=True), make_task("center-out")
    for name, depth in (("Watching", 1.0), ("By hand", 1.0), ("Watching, weak tuning", 0.6)):
        rows = []
        for seed in range(_SEEDS):
            subject = Subject(seed, depth=depth)
            by_hand = name == "By hand" and calibrate([simulated_block(40, subject)], options)
            gated = by_hand or watched(subject, options)
            pair = (replace(gated, gate=None), gated)
            blocks = [play(subject, decoder, task, _TRIALS) for decoder in pair]
            drifts = [_hold_drift(subject, decoder) for decoder in pair]
            rows.append([*map(success_rate, blocks), *map(trial_time_s, blocks), *drifts])
        success, time_s, drift = np.mean(rows, axis=0).reshape(3, 2)
        print_row(
            name,
            "{:.1%} → {:.1%}".format(*success),
            "{:.2f} → {:.2f} s".format(*time_s),
            f"{max(row[3] / row[2] for row in rows) - 1:+.0%}",
            "{:.1f} → {:.1f} mm".format(*drift),
        )


def cost() -> None:
    block = simulated_block(24, Subject(channels=256))
    gated = calibrate([block], FitOptions(gate=True))
    pipelines, times_s = [Pipeline(replace(gated, gate=None)), Pipeline(gated)], []
    for seq, counts in enumerate(block.counts):
        for pipeline in pipelines:
            start = perf_counter()
            pipeline.step(Bin(seq, counts, block.bin_s), {})
            times_s.append(perf_counter() - start)
    plain_us, gated_us = 1e6 * np.median(np.reshape(times_s, (-1, 2)), axis=0)
    print(f"A bin of 256 channels: {plain_us:.1f} µs, and {gated_us:.1f} µs with the gate.")


if __name__ == "__main__":
    for table in (recordings, loop, cost):
        if table.__name__ in sys.argv[1:] or not sys.argv[1:]:
            table()
