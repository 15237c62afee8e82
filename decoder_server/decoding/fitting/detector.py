"""Fitting the classifier behind the gate and the click.

Ridge regression first draws a few signals out of the channels, at each of a few time scales. A
small network then combines them. It learns from signals of held-out folds, and so from signals
that are as noisy as the live ones will be.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting.dataset import Dataset
from decoder_server.decoding.fitting.filters import retention, smooth
from decoder_server.decoding.fitting.moments import ridge
from decoder_server.decoding.fitting.scores import known_rows
from decoder_server.decoding.runtime.detector import Detector

# For the log odds at some rows, and those rows: the summed loss, and its slope at each.
Loss = Callable[[Array, Array], tuple[float, Array]]

_MOST_ROWS = 20_000  # a longer recording is sampled
_PENALTIES = (0.03, 0.3, 3.0, 30.0)
_COLUMNS_AT_ONCE = 16
_MOST_COLUMNS, _COLUMNS_PER_S = 1000, 2
_HIDDEN, _ITERATIONS = 8, 100
_WEIGHT_DECAY_S = 0.5  # in seconds of data, so that it holds as much at any bin width


def fit_detector(
    data: Dataset, teachers: Array, loss: Loss, scales_s: tuple[float, ...]
) -> tuple[Detector, Array]:
    """A detector that takes `data.inputs`, and its T held-out log odds.

    `teachers` (T × J) are what the signals should follow. Rows with NaN teach nothing.
    """
    rows = _sampled(teachers)
    keeps = [retention(scale_s, data.bin_s) for scale_s in scales_s]
    # One regression on all scales at once does better, where there are the bins to afford it.
    width = len(keeps) * data.inputs.shape[1]
    together = width <= min(_MOST_COLUMNS, len(rows) * data.bin_s * _COLUMNS_PER_S)
    groups = [keeps] if together else [[keep] for keep in keeps]
    drawn = [draw_signals(data, teachers, group) for group in groups]
    weights = np.vstack([weights for weights, _ in drawn])
    signals = np.hstack([signals for _, signals in drawn])
    center, spread = signals[rows].mean(axis=0), signals[rows].std(axis=0) + 1e-12
    signals = ((signals - center) / spread).astype(np.float32)

    row_s = data.bin_s * known_rows(teachers).sum() / len(rows)
    networks, held_out = [], np.zeros(len(signals))
    for fold in range(data.n_folds):
        taught = rows[data.fold[rows] != fold]
        networks.append(_train(signals[taught], taught, loss, _WEIGHT_DECAY_S / row_s, fold))
        held_out[data.fold == fold] = _forward(networks[-1], signals[data.fold == fold])[1]
    # The folds' networks side by side are one network, which gives their mean.
    first, bias, second, offset = (np.concatenate(part) for part in zip(*networks, strict=True))
    first = first / spread
    decay = np.repeat(keeps, teachers.shape[1])
    hidden = first, bias - first @ center, second / len(networks), float(offset.mean())
    return Detector(weights, np.zeros(len(weights)), decay, *hidden), held_out


def draw_signals(data: Dataset, teachers: Array, keeps: list[float]) -> tuple[Array, Array]:
    """SJ × M weights on a bin's inputs and T × SJ held-out signals, for S exponential averages."""
    inputs, rows = data.inputs[:, :-1], _sampled(teachers)
    smoothed = np.empty((len(rows), len(keeps), inputs.shape[1]), np.float32)
    for start in range(0, inputs.shape[1], _COLUMNS_AT_ONCE):
        some = slice(start, start + _COLUMNS_AT_ONCE)
        for scale, keep in enumerate(keeps):
            smoothed[:, scale, some] = smooth(inputs[:, some], data.age, keep)[rows]
    smoothed -= smoothed.mean(axis=0)
    spread = np.sqrt(np.einsum("tsm,tsm->s", smoothed, smoothed) / smoothed[:, 0].size) + 1e-12
    smoothed /= spread[:, None]
    by_fold = _ridges(
        smoothed.reshape(len(rows), -1), teachers[rows], data.fold[rows], data.n_folds
    )

    weights, signals = [], []
    for keep, size, own in zip(keeps, spread, np.split(by_fold, len(keeps), axis=1), strict=True):
        held_out = np.zeros((len(inputs), teachers.shape[1]))
        for fold, without in enumerate(own / size):
            signal = smooth(inputs @ without.astype(inputs.dtype), data.age, keep)
            held_out[data.fold == fold] = signal[data.fold == fold]
        weights.append((1 - keep) * own.mean(axis=0).T / size)
        signals.append(held_out)
    return np.vstack(weights), np.hstack(signals)


def _sampled(teachers: Array) -> Array:
    rows = np.flatnonzero(known_rows(teachers))
    return np.asarray(rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_ROWS)).astype(int)])


def _ridges(columns: Array, teachers: Array, fold: Array, n_folds: int) -> Array:
    """F × P × J weights on P centred columns, each without one fold, at the best penalties."""
    teachers = (teachers - teachers.mean(axis=0)).astype(columns.dtype)
    parts = [(columns[fold == f], teachers[fold == f]) for f in range(n_folds)]
    sums = [((x.T @ x).astype(float), (x.T @ y).astype(float)) for x, y in parts]
    gram, cross = sum(xx for xx, _ in sums), sum(xy for _, xy in sums)
    usual = np.trace(gram) / columns.shape[1] + 1e-12
    weights = np.array(
        [[ridge(gram - xx, cross - xy, p * usual) for xx, xy in sums] for p in _PENALTIES]
    )
    errors = [
        sum((w * (xx @ w - 2 * xy)).sum(axis=0) for w, (xx, xy) in zip(tried, sums, strict=True))
        for tried in weights
    ]
    best = np.argmin(errors, axis=0)
    return np.stack([weights[p, :, :, j] for j, p in enumerate(best)], axis=-1)


def _forward(network: list[Array], signals: Array) -> tuple[Array, Array]:
    first, bias, second, offset = network
    hidden = np.tanh(signals @ first.T + bias)
    return hidden, hidden @ second + offset


def _train(signals: Array, rows: Array, loss: Loss, decay: float, seed: int) -> list[Array]:
    """One hidden layer, by L-BFGS with weight decay."""
    from scipy.optimize import minimize

    width = signals.shape[1]
    cuts = np.cumsum([_HIDDEN * width, _HIDDEN, _HIDDEN])
    decays = np.repeat([decay, 0, decay / 10, 0], [_HIDDEN * width, _HIDDEN, _HIDDEN, 1])

    def unpack(flat: Array) -> list[Array]:
        first, *others = np.split(flat, cuts)
        return [first.reshape(_HIDDEN, width), *others]

    def objective(flat: Array) -> tuple[float, Any]:
        network = unpack(flat.astype(np.float32))
        hidden, log_odds = _forward(network, signals)
        value, slope = loss(log_odds, rows)
        slope = slope.astype(np.float32)
        back = (1 - hidden**2) * slope[:, None] * network[2]
        slopes = [(back.T @ signals).ravel(), back.sum(axis=0), slope @ hidden, [slope.sum()]]
        value += decays @ flat**2 / 2
        return value / len(rows), (np.concatenate(slopes) + decays * flat) / len(rows)

    start = np.random.default_rng(seed).normal(0, 0.5, len(decays))
    start[: cuts[0]] /= np.sqrt(width)
    found = minimize(
        objective, start, jac=True, method="L-BFGS-B", options={"maxiter": _ITERATIONS}
    )
    return unpack(found.x)


def logistic(log_odds: Array) -> Array:
    return np.asarray(0.5 + 0.5 * np.tanh(0.5 * log_odds))


def surprise(log_odds: Array, truth: Array) -> Array:
    """The cross-entropy at each row, whose slope is logistic(log_odds) - truth."""
    softplus = np.maximum(log_odds, 0) + np.log1p(np.exp(-np.abs(log_odds)))
    return np.asarray(softplus - truth * log_odds)


def runs(flags: Array) -> Array:
    """R × 2: where each run of true flags starts and stops."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
