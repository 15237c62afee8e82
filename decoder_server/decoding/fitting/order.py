"""Whether the order of trials lets slow drift pass for tuning."""

from itertools import pairwise

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting.dataset import Dataset
from decoder_server.decoding.fitting.prepared import Prepared
from decoder_server.decoding.fitting.scores import known_rows, unit

_FEWEST_IN_A_RUN = 3
_MOST_RUNS_A_DIRECTION = 2
_LEAST_TURN_DEG, _PLAIN_TURN_DEG, _TIMES_SCATTER = 2.0, 20.0, 5.0
_PART_S = 2.0  # stands in for a trial, in a block with targets and no trials
_TRIALS_A_WAVE, _MOST_WAVES, _SLOW_SHARE = 8, 12, 0.5  # a mixed order has a share of 1/8 or less
_LEAST_Z = 4.0
_MOST_TRIALS = 2000  # compared with each other
_SHARP_STEP = 0.5  # the share of the difference between two runs that comes at their boundary


def in_runs(groups: Array) -> bool:
    """From K trials' directions, numbered, in order: whether each came in one long run, or two."""
    directions = len(np.unique(groups))
    runs = 1 + np.count_nonzero(np.diff(groups))
    few = runs <= _MOST_RUNS_A_DIRECTION * directions
    return bool(directions > 1 and few and len(groups) >= _FEWEST_IN_A_RUN * runs)


def drift_could_explain(prepared: Prepared, lead_s: float) -> bool:
    """Whether directions came in runs, with no sign of tuning that is too quick to be drift."""
    data, trials = prepared.data, _trials(prepared)
    if len(trials) < 2 * _FEWEST_IN_A_RUN:
        return False
    goals = unit(np.array([_farthest(data.velocity[rows]) for rows in trials]))
    turned = _turned_deg(goals)
    # Targets may lie close together, so a turn is also what stands out from the usual scatter.
    turns = turned > np.clip(_TIMES_SCATTER * np.median(turned), _LEAST_TURN_DEG, _PLAIN_TURN_DEG)
    long_runs = turns.any() and len(trials) >= _FEWEST_IN_A_RUN * (turns.sum() + 1)
    if not long_runs and (data.aimed or not change_slowly(goals)):
        return False
    return not _tuned_within_trials(data, trials, lead_s) and not _steps_at(turns, data, trials)


def _trials(prepared: Prepared) -> list[Array]:
    """The rows of each trial that moves, or of what stands in for one."""
    data, trial = prepared.data, prepared.piece
    known = np.flatnonzero(known_rows(data.velocity))
    if np.count_nonzero(data.age == 0) > trial.max() + 1 and data.age.any():
        trial = np.cumsum(data.age == 0)  # cut trials need no numbers
    elif data.aimed and data.age.any() and not any(block.trials() for block in prepared.blocks):
        return _steady_aims(data)
    trials = np.split(known, np.flatnonzero(np.diff(trial[known])) + 1)
    return [rows for rows in trials if data.velocity[rows].any()]


def _steady_aims(data: Dataset) -> list[Array]:
    """The rows that aim at a target, in parts that never span a change of target."""
    aiming = np.flatnonzero(np.nan_to_num(data.velocity).any(axis=1))
    changes = np.flatnonzero(_turned_deg(unit(data.velocity[aiming])) > _PLAIN_TURN_DEG) + 1
    length = max(data.bins(_PART_S), 1)
    aims = np.split(aiming, changes)
    return [part for rows in aims for part in np.array_split(rows, max(len(rows) // length, 1))]


def _turned_deg(directions: Array) -> Array:
    """The K - 1 angles between each of K unit vectors and the next."""
    cosines = (directions[1:] * directions[:-1]).sum(axis=1)
    return np.asarray(np.degrees(np.arccos(cosines.clip(-1, 1))))


def change_slowly(goals: Array) -> bool:
    """Whether a few slow waves explain most of K directions. A hand's scatter hides runs."""
    waves = np.arange(1, min(len(goals) // _TRIALS_A_WAVE, _MOST_WAVES) + 1)
    cosines = np.cos(np.pi * np.outer(waves, np.arange(len(goals)) + 0.5) / len(goals))
    varied = goals - goals.mean(axis=0)
    slow = np.square(cosines @ varied).sum() * 2 / len(goals)
    return bool(slow > _SLOW_SHARE * np.square(varied).sum())


def _farthest(velocity: Array) -> Array:
    path = np.cumsum(velocity, axis=0)
    return np.asarray(path[np.argmax(np.linalg.norm(path, axis=1))])


def _tuned_within_trials(data: Dataset, trials: list[Array], lead_s: float) -> bool:
    """Whether rates follow the velocity inside a trial, and in the same way from trial to trial."""
    led = data.ahead(data.velocity, data.bins(lead_s))
    covariances = []
    for trial in trials[:: len(trials) // _MOST_TRIALS + 1]:
        rows = trial[known_rows(led[trial])]
        if len(rows) > 1 and np.ptp(led[rows], axis=0).any():
            covariances.append((data.inputs[rows].T @ (led[rows] - led[rows].mean(axis=0))).ravel())
    if len(covariances) < 2:
        return False
    # With no tuning, the agreement of two trials is as often negative as positive.
    agreement = np.triu(np.array(covariances) @ np.array(covariances).T, 1)
    return bool(agreement.sum() > _LEAST_Z * np.linalg.norm(agreement))


def _steps_at(turns: Array, data: Dataset, trials: list[Array]) -> bool:
    """Whether rates change at once when the direction does. Drift spreads over a whole run."""
    rates = np.array([data.inputs[rows].mean(axis=0) for rows in trials])
    within = np.diff(rates, axis=0)[~turns]
    within = within[:: len(within) // _MOST_TRIALS + 1]
    stepped = whole = variance = 0.0
    for before, after in pairwise(np.split(rates, np.flatnonzero(turns) + 1)):
        if min(len(before), len(after)) < 2:
            continue
        # The step is measured along the change that the other trials show, past most of its noise.
        change = after[1:].mean(axis=0) - before[:-1].mean(axis=0)
        noise = within.var(axis=0).sum() / 2 * (1 / (len(after) - 1) + 1 / (len(before) - 1))
        stepped += (after[0] - before[-1]) @ change
        whole += change @ change - noise
        variance += np.mean(np.square(within @ change))
    return bool(stepped > _LEAST_Z * np.sqrt(variance) and stepped > _SHARP_STEP * whole)
