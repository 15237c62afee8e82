"""Fitting the click from the task's `click` key, and choosing its threshold on held-out bins."""

import math
from dataclasses import replace
from typing import TypedDict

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
from decoder_server.decoding.runtime.click import LOCKOUT_S, Click, believe, trigger

_FEWEST_CLICKS = 5
_LONGEST_LAG_S, _LAG_STEP_S = 0.6, 0.02
_SHORTEST_CLICK_S = 0.2  # an attempt lasts this long, however brief its cue
_GRACE_S = 0.3  # a click this soon after an attempt has ended is still that attempt's
_SCALES_S = (0.0,)
_EVIDENCE_S = 0.02  # the detector says something new about this often
_BETWEEN_CLICKS_S = 10.0
_FALSE_PER_MIN = 0.4
_TAIL_PEAKS = 12
_THRESHOLDS = (0.5, 0.9999)


class ClickScores(TypedDict):
    """All on held-out bins."""

    clicks: int  # that were asked for
    hit_rate: float
    delay_s: float | None  # the median, from the cue to the click
    false_per_min: float
    threshold: float
    reaction_s: float  # from the cue to the change in the rates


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
    label = data.behind(asked, lag).astype(np.float32)

    def loss(log_odds: Array, rows: Array) -> tuple[float, Array]:
        truth = label[rows]
        return float(surprise(log_odds, truth).sum(dtype=float)), logistic(log_odds) - truth

    detector, log_odds = fit_detector(data, label[:, None], loss, _SCALES_S)
    # The filter wants one bin's likelihood ratio: without the prior, and not counted twice.
    prior = math.log((label.sum() + 1) / ((1 - label).sum() + 1))
    share = min(data.bin_s / _EVIDENCE_S, 1.0)
    detector = replace(detector, w=share * detector.w, d=share * (detector.d - prior))
    switch = min(data.bin_s / _BETWEEN_CLICKS_S, 0.25)
    beliefs = _beliefs(share * (log_odds - prior), switch, data.age)

    attempts = runs(asked) + np.array([0, lag + data.bins(_GRACE_S)])
    threshold = _threshold(beliefs, attempts, data)
    scores = _scores(_fired(beliefs, threshold, data), attempts, data, threshold, lag)
    click = prepared.inputs.absorb(Click(**vars(detector), switch=switch, threshold=threshold))
    info = {"click": scores, "warnings": [*decoder.info["warnings"], *_warnings(scores)]}
    return replace(decoder, click=click, info=decoder.info | info)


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


def _beliefs(evidence: Array, switch: float, age: Array) -> Array:
    """T probabilities of clicking, as the live filter has them."""
    beliefs, belief = [], 0.0
    for one, fresh in zip(evidence.tolist(), (age == 0).tolist(), strict=True):
        beliefs.append(belief := believe(0.0 if fresh else belief, one, switch))
    return np.array(beliefs)


def _fired(beliefs: Array, threshold: float, data: Dataset) -> Array:
    """The rows at which a click begins."""
    rows, wait_s = [], LOCKOUT_S
    for row, (belief, age) in enumerate(zip(beliefs.tolist(), data.age.tolist(), strict=True)):
        wait_s, begins = trigger(wait_s if age else LOCKOUT_S, belief, threshold, data.bin_s)
        rows += [row] * begins
    return np.array(rows, int)


def _threshold(beliefs: Array, attempts: Array, data: Dataset) -> float:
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
    level = peaks[-1] + excess.mean() * math.log(len(excess) / allowed)
    return round(float(np.clip(logistic(level), *_THRESHOLDS)), 4)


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
    if scores["hit_rate"] >= 0.8 and scores["false_per_min"] <= 3:
        return []
    return [
        f"The click is unreliable on held-out data: {scores['hit_rate']:.0%} caught, and "
        f"{scores['false_per_min']:.1f} false a minute. Record more clicks, have the subject try "
        f"another action, or select by dwell."
    ]
