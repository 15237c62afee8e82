"""Fitting the gate. Speed is in the rates apart from direction (Moran and Schwartz 1999)."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.fitting.dataset import Dataset
from decoder_server.decoding.fitting.detector import Loss, fit_detector, logistic, runs, surprise
from decoder_server.decoding.fitting.prepared import Prepared
from decoder_server.decoding.fitting.scores import known_rows, r2, unit
from decoder_server.decoding.info import GateScores, Info, Scores
from decoder_server.decoding.runtime.gate import Gate

_STILL, _MOVING = 0.1, 0.22  # of the peak speed; between them the label rises from 0 to 1
_REST = 0.12  # of the peak speed; a block must have stretches under it
_SCALES_S = (0.04, 0.15, 0.5)
_SHORTEST_REST_S, _LEAST_REST_S, _LEAST_REST_SHARE = 0.2, 2.0, 0.04
_VELOCITY_WEIGHT = 2.5  # of the error in the gated velocity, against that in the label
_REACTION_S = 0.25
_USUAL_GAIN, _MOST_GAIN = 1.3, 3.0
_SHARPNESSES = (2.0, 1.4, 1.0, 0.7, 0.5)  # factors on the log odds
_KEPT_SHARE = 0.8  # of the best cut in error, which a sharper gate must keep
_SMALL = (0.16, 0.3)  # of the peak speed: a small movement. Any slower counts as rest
_LEANS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6)  # added to the log odds
_SMALL_HEADWAY = 0.92  # the gate leans open until small movements keep this share,
_MOST_AT_REST, _KEPT_CUT = 0.34, 0.85  # unless that costs too much stillness, or accuracy
_UNSURE_AT_REST, _UNSURE_LEAN = 0.6, 0.7  # a gate that leaves this much would stall reaches too


class _Effect(NamedTuple):
    """What a gate does to the held-out output."""

    gain: float
    gated: Array
    cut: float  # in the squared error
    at_rest: float | None  # the share of the speed that is left
    small: float  # the share of their headway that small movements keep


def obstacle(prepared: Prepared) -> str | None:
    """Why the blocks cannot teach a gate, if they cannot."""
    if _has_rest(velocity := _meant(prepared), prepared.data):
        return None
    rest_s = _rests(velocity, prepared.data).sum() * prepared.data.bin_s
    return (
        f"There is too little rest to teach a gate: {rest_s:.1f} s. Collect a block in which "
        f"the subject keeps still for half a second or more between movements: with the hand "
        f"at rest, or in the phase 'rest' or 'hold' with no target shown."
    )


def add_gate(decoder: Decoder, prepared: Prepared, held_out: Array) -> Decoder:
    """`held_out` is the model's T × D output, moved later by its lead; NaN where there is none."""
    data = prepared.data
    lead = data.bins(decoder.lead_s)
    velocity, output = data.ahead(_meant(prepared), lead), data.ahead(held_out, lead)
    relative = _relative(velocity)
    speed = np.linalg.norm(relative, axis=1)
    label = np.clip((speed - _STILL) / (_MOVING - _STILL), 0, 1)
    # Some channels tell of speed in one direction only, so the network is given direction too.
    direction = relative / np.maximum(speed, 1)[:, None]
    teachers = np.column_stack([direction, np.minimum(speed, 1.5), label])
    detector, log_odds = fit_detector(data, teachers, _loss(label, velocity, output), _SCALES_S)

    rows = known_rows(velocity) & known_rows(output)
    velocity, output, speed = velocity[rows], output[rows], speed[rows]

    def effect_of(sharpness: float, lean: float) -> _Effect:
        return _effect(logistic(sharpness * (log_odds[rows] + lean)), output, velocity, speed)

    sharpness = _sharpness([effect_of(s, 0.0).cut for s in _SHARPNESSES])
    lean = _lean(partial(effect_of, sharpness), sharpness)
    effect = effect_of(sharpness, lean)
    detector = replace(detector, w=sharpness * detector.w, d=sharpness * (detector.d + lean))
    scores = GateScores(
        taught_by="phases" if data.aimed else "speed",
        r2=r2(effect.gated, velocity),
        r2_ungated=r2(output, velocity),
        rest_speed_ratio=effect.at_rest,
        gain=effect.gain,
    )
    gate = prepared.inputs.absorb(Gate(**vars(detector), gain=effect.gain))
    info: Info = {"gate": scores, "warnings": [*decoder.info["warnings"], *_warnings(scores)]}
    shares = effect.gain * data.behind(logistic(sharpness * (log_odds + lean)), lead)
    info["scores"] = _rescored(decoder.info["scores"], shares[:, None] * held_out, data)
    return replace(decoder, gate=gate, info=decoder.info | info)


def _rescored(scores: Scores, gated: Array, data: Dataset) -> Scores:
    """A score is a promise about the live stream, so the R² is the gated one, on the same bins."""
    rows = known_rows(gated) & known_rows(data.velocity)
    if rows.sum() > scores["bins"]:  # a comparison scored the first fold alone
        rows &= data.fold == 0
    return scores | {"r2": r2(gated[rows], data.velocity[rows])}


def _meant(prepared: Prepared) -> Array:
    """T × D intended velocities. Waiting in sight of a target is rest only for want of other."""
    data = prepared.data
    velocity = _once_seen(data) if prepared.closed_loop else data.velocity
    if not data.aimed or _has_rest(velocity, data):
        return velocity
    phases = [np.full(len(b), "") if b.phase is None else b.phase for b in prepared.blocks]
    waiting = np.isin(np.concatenate(phases), ("hold", "delay", "rest"))
    return np.where(waiting[:, None], 0.0, velocity)


def _once_seen(data: Dataset) -> Array:
    """ReFIT's intent, less the bins in which the subject has yet to see a cue or an arrival."""
    velocity = data.velocity.copy()
    for edge in runs(np.linalg.norm(velocity, axis=1) > 0).ravel():
        velocity[edge : edge + data.bins(_REACTION_S)] = np.nan
    return velocity


def _relative(velocity: Array) -> Array:
    """As a share of the usual peak speed, even where the subject seldom moves."""
    usual, rare = np.nanquantile(np.linalg.norm(velocity, axis=1), [0.95, 0.995])
    return np.asarray(velocity / (max(usual, rare / 3) or 1))


def _rests(velocity: Array, data: Dataset) -> Array:
    """T flags. Passing through zero speed on a turn is no rest."""
    still = np.linalg.norm(_relative(velocity), axis=1) < _REST
    for start, stop in runs(still):
        still[start:stop] = stop - start >= data.bins(_SHORTEST_REST_S)
    return np.asarray(still)


def _has_rest(velocity: Array, data: Dataset) -> bool:
    rests = _rests(velocity, data)
    least = max(_LEAST_REST_S / data.bin_s, _LEAST_REST_SHARE * known_rows(velocity).sum())
    return bool(rests.sum() >= least and len(np.unique(data.fold[rests])) > 1)


def _loss(label: Array, velocity: Array, output: Array) -> Loss:
    """Cross-entropy, and the squared error of the gated velocity, which spares fast movements."""
    velocity, output = np.nan_to_num(velocity), _USUAL_GAIN * np.nan_to_num(output)
    weight = _VELOCITY_WEIGHT / np.mean((velocity**2).sum(axis=1))
    terms = [label, weight * (output**2).sum(axis=1), weight * (output * velocity).sum(axis=1)]
    by_row = np.array(terms, np.float32)

    def loss(log_odds: Array, rows: Array) -> tuple[float, Array]:
        truth, power, agreement = by_row.take(rows, axis=1)
        p = logistic(log_odds)
        value = surprise(log_odds, truth) + p * (p * power - 2 * agreement)
        return float(value.sum(dtype=float)), p - truth + 2 * (p * power - agreement) * p * (1 - p)

    return loss


def _effect(moving: Array, output: Array, velocity: Array, speed: Array) -> _Effect:
    """`speed` is a share of the peak."""
    gain = _gain(moving[:, None] * output, output, velocity)
    gated = gain * moving[:, None] * output
    cut = ((output - velocity) ** 2).sum() - ((gated - velocity) ** 2).sum()

    def kept(amounts: Array, rows: Array) -> float | None:
        whole = amounts[rows].sum()
        return float(gain * moving[rows] @ amounts[rows] / whole) if whole > 0 else None

    at_rest = kept(np.linalg.norm(output, axis=1), speed < _SMALL[0])
    small = kept((output * unit(velocity)).sum(axis=1), (_SMALL[0] <= speed) & (speed < _SMALL[1]))
    return _Effect(gain, gated, float(cut), at_rest, 1.0 if small is None else small)


def _sharpness(cuts: list[float]) -> float:
    """A sharp gate is stiller at rest, but one that is often wrong would then stall reaches."""
    enough = [s for s, cut in zip(_SHARPNESSES, cuts, strict=True) if cut > _KEPT_SHARE * max(cuts)]
    return max(enough, default=min(_SHARPNESSES))


def _lean(effect_of: Callable[[float], _Effect], sharpness: float) -> float:
    """Small movements weigh little in the error, so the best fit would swallow them."""
    upright = effect_of(0.0)
    if (upright.at_rest or 0) > _UNSURE_AT_REST:
        return _UNSURE_LEAN / sharpness
    chosen, small = 0.0, upright.small
    for lean in _LEANS:
        effect = effect_of(lean)
        too_dear = (effect.at_rest or 0) > _MOST_AT_REST or effect.cut < _KEPT_CUT * upright.cut
        if too_dear or small >= _SMALL_HEADWAY:
            break
        chosen, small = lean, effect.small
    return chosen


def _gain(gated: Array, output: Array, velocity: Array) -> float:
    """The least-squares gain, or more if the cursor would otherwise make less headway."""
    headway = (gated * velocity).sum()
    if not headway > 0:
        return 1.0
    gain = max(headway / (gated**2).sum(), (output * velocity).sum() / headway)
    return float(np.clip(gain, 1, _MOST_GAIN))


def _warnings(scores: GateScores) -> list[str]:
    if (scores["rest_speed_ratio"] or 0) < 0.8:
        return []
    return [
        "The gate can hardly tell rest from movement on held-out data, and may do more harm "
        "than good. Record longer rests, and more of them, or fit without a gate."
    ]
