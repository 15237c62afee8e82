"""Whether the order of trials lets slow drift pass for tuning."""

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting.dataset import Dataset
from decoder_server.decoding.fitting.scores import known_rows, unit

_FEWEST_IN_A_RUN = 3
_MOST_RUNS_A_DIRECTION = 2
_SAME_WAY = np.cos(np.radians(20))
_LEAST_Z = 4.0
_MOST_TRIALS = 2000  # compared with each other
_SHARP_STEP = 0.5  # the share of the difference between two runs that comes at their boundary


def in_runs(groups: Array) -> bool:
    """From K trials' directions, numbered, in order: whether each came in one long run, or two."""
    directions = len(np.unique(groups))
    runs = 1 + np.count_nonzero(np.diff(groups))
    few = runs <= _MOST_RUNS_A_DIRECTION * directions
    return bool(directions > 1 and few and len(groups) >= _FEWEST_IN_A_RUN * runs)


def drift_could_explain(data: Dataset, piece: Array, lead_s: float) -> bool:
    """Whether directions came in runs, with no sign of tuning that is too quick to be drift."""
    cut = np.count_nonzero(data.age == 0) > piece.max() + 1 and data.age.any()
    trial = np.cumsum(data.age == 0) if cut else piece  # cut trials need no numbers
    known = np.flatnonzero(known_rows(data.velocity))
    trials = np.split(known, np.flatnonzero(np.diff(trial[known])) + 1)
    trials = [rows for rows in trials if data.velocity[rows].any()]
    if len(trials) < 2 * _FEWEST_IN_A_RUN:
        return False
    goals = unit(np.array([_farthest(data.velocity[rows]) for rows in trials]))
    turns = (goals[1:] * goals[:-1]).sum(axis=1) < _SAME_WAY
    if not turns.any() or len(trials) < _FEWEST_IN_A_RUN * (turns.sum() + 1):
        return False
    return not _tuned_within_trials(data, trials, lead_s) and not _steps_at(turns, data, trials)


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
    steps = (np.diff(rates, axis=0) ** 2).sum(axis=1)
    excess = steps[turns].mean() - steps[~turns].mean()
    error = steps[~turns].std() * np.sqrt(1 / turns.sum() + 1 / (~turns).sum())

    runs = np.split(rates, np.flatnonzero(turns) + 1)
    between = (np.diff([run.mean(axis=0) for run in runs], axis=0) ** 2).sum(axis=1).mean()
    return bool(excess > _LEAST_Z * error and excess > _SHARP_STEP * between)
