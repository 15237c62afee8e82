"""Fitting the click from the task's `click` key, and choosing its threshold on held-out bins."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.fitting.dataset import Dataset
from decoder_server.decoding.fitting.detector import (
    draw_signals,
    fit_detector,
    logistic,
    runs,
    surprise,
)
from decoder_server.decoding.fitting.prepared import Prepared
from decoder_server.decoding.info import ClickScores, Info
from decoder_server.decoding.runtime.click import FRESH_LOCK, LOCKOUT_S, Click, believe, trigger

_FEWEST_CLICKS = 5
_LONGEST_LAG_S, _LAG_STEP_S = 0.6, 0.02
_SHORTEST_CLICK_S = 0.2  # an attempt lasts this long, however brief its cue
_GRACE_S = 0.3  # a click this soon after an attempt has ended is still that attempt's
_BETWEEN_CLICKS_S = 10.0
_FALSE_PER_MIN = 0.4
_TAIL_PEAKS = 20
# The level for true likelihood ratios, by the strength of a bin: long strides overshoot it anyway.
_STRENGTHS, _IDEAL_LOG_ODDS = (1.6, 4.0), (1.6, 0.3)
_THRESHOLDS = (0.5, 0.9999)
_RELIABLE, _AMPLE = 0.8, 0.9  # hit rates
_FALLBACKS = (0.999, 0.997, 0.99, 0.97, 0.9, 0.75, 0.5)
_HITS_PER_FALSE = 2.0  # a false click selects the wrong thing, and that must be undone


class _Memory(NamedTuple):
    scales_s: tuple[float, ...]  # of the averages that the detector takes
    evidence_s: float  # it says something new about this often


# A clear click is soonest told from single bins. A faint one needs some hundred milliseconds.
_QUICK, _PATIENT = _Memory((0.0,), 0.02), _Memory((0.0, 0.1, 0.5), 0.15)


def obstacle(prepared: Prepared) -> str | None:
    """Why the blocks cannot teach a click, if they cannot."""
    asked = _asked(prepared)
    if (count := len(runs(asked))) >= _FEWEST_CLICKS:
        return None
    found = f"has only {count}" if count else "has none"
    return (
        f"A click is learnt from cues, and the block {found}. Collect a block whose task "
        f"sets 'click' to true while the subject is asked to click, and to false otherwise, "
        f"at least {_FEWEST_CLICKS} times and better 20. In a file, name it with --map click=."
    )


def add_click(decoder: Decoder, prepared: Prepared) -> Decoder:
    data, asked = prepared.data, _asked(prepared)
    lag = _lag(data, asked)
    tried = [_fit(data, asked, lag, _QUICK)]
    if tried[0][1]["hit_rate"] < _AMPLE:
        tried.append(_fit(data, asked, lag, _PATIENT))
    click, scores = max(tried, key=lambda fitted: _net_hits(fitted[1], data))
    info: Info = {"click": scores, "warnings": [*decoder.info["warnings"], *_warnings(scores)]}
    return replace(decoder, click=prepared.inputs.absorb(click), info=decoder.info | info)


def _fit(data: Dataset, asked: Array, lag: int, memory: _Memory) -> tuple[Click, ClickScores]:
    label = data.behind(asked, lag).astype(np.float32)

    def loss(log_odds: Array, rows: Array) -> tuple[float, Array]:
        truth = label[rows]
        return float(surprise(log_odds, truth).sum(dtype=float)), logistic(log_odds) - truth

    detector, log_odds = fit_detector(data, label[:, None], loss, memory.scales_s)
    # The filter wants one bin's likelihood ratio: without the prior, and not counted twice.
    prior = math.log((label.sum() + 1) / ((1 - label).sum() + 1))
    if memory is _QUICK:  # narrow bins of spikes are each news, unlike those of a smoothed rate
        share = _fresh_share(log_odds[label == 0], data.bins(memory.evidence_s))
    else:
        share = min(data.bin_s / memory.evidence_s, 1.0)
    detector = replace(detector, w=share * detector.w, d=share * (detector.d - prior))
    switch = min(data.bin_s / _BETWEEN_CLICKS_S, 0.25)
    evidence = share * (log_odds - prior)
    strength = _strength(evidence, label > 0)
    beliefs = _beliefs(evidence, switch, strength, data.age)
    attempts = runs(asked) + np.array([0, lag + data.bins(_GRACE_S)])

    def scored(threshold: float) -> ClickScores:
        return _scores(_fired(beliefs, threshold, data), attempts, data, threshold, lag)

    scores = scored(_threshold(beliefs, attempts, data, strength))
    if scores["hit_rate"] < _AMPLE:  # a click that seldom fires is of no use, however safe
        lower = [scored(level) for level in _FALLBACKS if level < scores["threshold"]]
        scores = max([scores, *lower], key=lambda tried: _net_hits(tried, data))
    click = Click(**vars(detector), switch=switch, threshold=scores["threshold"], strength=strength)
    return click, scores


def _fresh_share(values: Array, count: int) -> float:
    """1 if `count` values in a row are independent, and 1 / `count` if they are all the same."""
    if count < 2 or len(values) < 2 * count or not values.var():
        return 1.0
    sums = np.convolve(values, np.ones(count), "valid")
    return float(count * values.var() / max(sums.var(), count * values.var()))


def _strength(evidence: Array, clicking: Array) -> float:
    """Half of what an attempt adds to a bin's evidence, which is as far below zero without one."""
    if clicking.all() or not clicking.any():
        return 0.0
    return max(float(evidence[clicking].mean() - evidence[~clicking].mean()) / 2, 0.0)


def _net_hits(scores: ClickScores, data: Dataset) -> float:
    """Hits, less what the false clicks cost."""
    false = scores["false_per_min"] * len(data.age) * data.bin_s / 60
    return scores["hit_rate"] * scores["clicks"] - _HITS_PER_FALSE * false


def _asked(prepared: Prepared) -> Array:
    """T flags."""
    blocks = prepared.blocks
    asked = np.concatenate([np.zeros(len(b)) if b.click is None else b.click for b in blocks]) > 0
    for start, _ in runs(asked):
        asked[start : start + prepared.data.bins(_SHORTEST_CLICK_S)] = True
    return asked


def _lag(data: Dataset, asked: Array) -> int:
    """The bins by which the rates follow the cue: the shift that they predict best."""
    lags = range(0, data.bins(_LONGEST_LAG_S) + 1, max(data.bins(_LAG_STEP_S), 1))
    labels = np.column_stack([data.behind(asked, lag) for lag in lags])
    _, signals = draw_signals(data, labels, [0.0])
    labels -= labels.mean(axis=0)
    sizes = labels.std(axis=0) * signals.std(axis=0) + 1e-12
    return lags[np.argmax((labels * signals).mean(axis=0) / sizes)]


def _beliefs(evidence: Array, switch: float, strength: float, age: Array) -> Array:
    """T probabilities of clicking, as the live filter has them."""
    beliefs, belief = [], 0.0
    for one, fresh in zip(evidence.tolist(), (age == 0).tolist(), strict=True):
        beliefs.append(belief := believe(0.0 if fresh else belief, one, switch, strength))
    return np.array(beliefs)


def _fired(beliefs: Array, threshold: float, data: Dataset) -> Array:
    """The rows at which a click begins."""
    rows, lock = [], FRESH_LOCK
    for row, (belief, age) in enumerate(zip(beliefs.tolist(), data.age.tolist(), strict=True)):
        lock, begins = trigger(lock if age else FRESH_LOCK, belief, threshold, data.bin_s)
        rows += [row] * begins
    return np.array(rows, int)


def _threshold(beliefs: Array, attempts: Array, data: Dataset, strength: float) -> float:
    """The level that the belief passes seldom enough while the subject is not clicking.

    A short block holds no event so rare, so the highest peaks are extended as an exponential tail.
    """
    from scipy.signal import find_peaks

    idle = np.ones(len(beliefs), bool)
    for start, stop in attempts:
        idle[start:stop] = False
    bounded = beliefs.clip(1e-12, 1 - 1e-12)
    log_odds = np.log(bounded / (1 - bounded))
    at, _ = find_peaks(log_odds, distance=max(data.bins(LOCKOUT_S), 1))
    allowed = _FALSE_PER_MIN * idle.sum() * data.bin_s / 60
    peaks = np.sort(log_odds[at[idle[at]]])[::-1][: max(_TAIL_PEAKS, round(2 * allowed)) + 1]
    if len(peaks) < 3:
        return _THRESHOLDS[1]
    excess = peaks[:-1] - peaks[-1]
    beyond = excess.mean() * math.log(len(excess) / allowed)
    # As far as that is uncertain, go by what true likelihood ratios would call for.
    error = 2 * abs(beyond) / math.sqrt(len(excess))  # two standard errors
    ideal = np.interp(strength, _STRENGTHS, _IDEAL_LOG_ODDS)
    level = np.clip(ideal, peaks[-1] + beyond - error, peaks[-1] + beyond + error)
    return round(float(np.clip(logistic(np.asarray(level)), *_THRESHOLDS)), 4)


def _scores(
    fired: Array, attempts: Array, data: Dataset, threshold: float, lag: int
) -> ClickScores:
    """An attempt is hit by its first click. Every other click is false."""
    starts, stops = attempts.T
    first = np.append(fired, stops.max())[np.searchsorted(fired, starts)]
    hit = first < np.minimum(stops, np.append(starts[1:], stops.max()))
    delays_s = (first - starts)[hit] * data.bin_s
    return ClickScores(
        clicks=len(attempts),
        hit_rate=float(hit.mean()),
        delay_s=round(float(np.median(delays_s)), 6) if hit.any() else None,
        false_per_min=float((len(fired) - hit.sum()) / (len(data.age) * data.bin_s / 60)),
        threshold=threshold,
        reaction_s=round(lag * data.bin_s, 6),
    )


def _warnings(scores: ClickScores) -> list[str]:
    if scores["hit_rate"] >= _RELIABLE and scores["false_per_min"] <= 3:
        return []
    return [
        f"The click is unreliable on held-out data: {scores['hit_rate']:.0%} caught, and "
        f"{scores['false_per_min']:.1f} false a minute. Record more clicks, have the subject try "
        f"another action, or select by dwell."
    ]
