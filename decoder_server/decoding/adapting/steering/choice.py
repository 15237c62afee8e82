"""The search for the tuning with the shortest simulated trials."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.adapting.steering.loop import Loop
from decoder_server.decoding.adapting.steering.reaches import SHORTEST_CLICK_S
from decoder_server.decoding.runtime.tuning import Tuning

# A point is the log of the time in which a full push covers a reach, the log of the smoothing's
# time constant, and the exponent.
_LOWEST = np.array([np.log(0.1), np.log(0.02), 1.0])
_HIGHEST = np.array([np.log(10.0), np.log(1.2), 2.5])
_COARSE = (np.log(np.geomspace(0.25, 4, 9)), np.log([0.04, 0.1, 0.25, 0.6]), (1.0, 1.5, 2.0))
_COARSE_TRIALS, _FINE_TRIALS = 48, 400
_STEPS = np.array([0.2, 0.45, 0.3])
_ROUNDS = (1.0, 1.0, 0.7)  # the size of each round's steps
_MOST_AHEAD_S = 0.13  # more makes the cursor jitter
_FINAL_TRIALS = 1500
_DWELL_SHARE = 0.25


def best_tuning(loop: Loop, undone_s: float, report: Callable[[float], None]) -> Tuning:
    """Running ahead is tried where a click comes late enough for the cursor to catch up."""
    ahead_s = min(loop.reaches.dwell_s - SHORTEST_CLICK_S, _MOST_AHEAD_S)
    if not loop.reaches.by_click or ahead_s < loop.bin_s / 2:
        return _search(loop, undone_s, 0.0, report)
    plain = _search(loop, undone_s, 0.0, lambda done: report(done / 2))
    ahead = _search(loop, undone_s, ahead_s, lambda done: report((1 + done) / 2))
    plain_s, with_lead_s = _costs_s(loop, [plain, ahead], _FINAL_TRIALS, len(_ROUNDS) + 1)
    return ahead if with_lead_s < plain_s else plain


def _costs_s(loop: Loop, tunings: list[Tuning], trials: int, seed: int) -> Array:
    """A cursor tuned for clicks alone is too quick to hold still, so some trials are by dwell."""
    if not loop.reaches.by_click:
        return loop.trial_times_s(tunings, trials, seed)
    dwells = round(_DWELL_SHARE * trials)
    dwelling = replace(loop, reaches=loop.reaches.by_dwell())
    by_dwell_s = dwelling.trial_times_s(tunings, dwells, seed)
    by_click_s = loop.trial_times_s(tunings, trials - dwells, seed)
    return _DWELL_SHARE * by_dwell_s + (1 - _DWELL_SHARE) * by_click_s


def _search(loop: Loop, undone_s: float, ahead_s: float, report: Callable[[float], None]) -> Tuning:
    def tuning(point: Array) -> Tuning:
        reach_s, smoothing_s = np.exp(point[:2]).tolist()
        pivot = float(loop.user.pushes[-1])
        gain = loop.reaches.distance / (reach_s * pivot * loop.scale)
        return Tuning(undone_s, smoothing_s, float(point[2]), pivot, gain, ahead_s)

    points = np.array(list(product(*_COARSE)))
    best = points[np.argmin(_costs_s(loop, [*map(tuning, points)], _COARSE_TRIALS, seed=0))]
    for done, size in enumerate(_ROUNDS, 1):
        report(done / (len(_ROUNDS) + 1))
        steps = size * _STEPS
        center = np.clip(best, _LOWEST + steps, _HIGHEST - steps)
        moves = np.array(list(product((-1, 0, 1), repeat=3)))
        tried = [tuning(center + move * steps) for move in moves]
        best = center + steps * _lowest(moves, np.log(_costs_s(loop, tried, _FINE_TRIALS, done)))
    return tuning(best.clip(_LOWEST, _HIGHEST))


def _lowest(moves: Array, costs: Array) -> Array:
    """The bottom of a quadratic through the costs, which is steadier than the least of them."""

    def terms(points: Array) -> Array:
        padded = np.column_stack([points, np.ones(len(points))])
        return np.asarray((padded[:, :, None] * padded[:, None]).reshape(len(points), -1))

    fine = np.array(list(product(np.linspace(-1, 1, 11), repeat=3)))
    return np.asarray(fine[np.argmin(terms(fine) @ np.linalg.lstsq(terms(moves), costs)[0])])
