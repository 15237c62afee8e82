"""How the decoder's output moved the cursor while a block was recorded, if it did at all."""

from dataclasses import dataclass

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.adapting.steering.trace import Trace
from decoder_server.decoding.fitting.filters import retention, smooth
from decoder_server.decoding.fitting.scores import known_rows

_LONGEST_LAG_S = 0.2  # from an output to the task's report of its cursor
_LEAST_ECHO = 0.2
_SMOOTHINGS_S = (0.0, *np.geomspace(0.01, 3, 60).tolist())
_SAME = 0.9  # the share of variance at which one velocity is taken for the other, reshaped


@dataclass(frozen=True)
class Drive:
    """One velocity as another, smoothed and scaled."""

    gain: float = 1.0
    smoothing_s: float = 0.0
    explained: float = 0.0


def cursor_lag(trace: Trace) -> int | None:
    """The bins from an output to the cursor that shows it, or None if none does.

    Under brain control the cursor echoes the noise of single bins. A hand does not, nor a cursor
    that drives itself, however well the subject follows it.
    """
    noise, echoes = _surprises(trace.push), []
    for lag in range(round(_LONGEST_LAG_S / trace.bin_s) + 2):
        moved = trace.with_cursor_moved(lag - 1)
        rows = moved.moves_on & np.roll(moved.moves_on, 1) & np.roll(moved.moves_on, 2)
        # Signs, so that a few jumps of the cursor count for no more than other bins.
        agree = np.sign(_surprises(moved.velocity)[rows]) * np.sign(noise[rows])
        echoes.append(agree.mean() - 2 / np.sqrt(agree.size) if agree.size else 0)
    return int(np.argmax(echoes)) if max(echoes) > _LEAST_ECHO else None


def fit_drive(trace: Trace, source: Array, result: Array) -> Drive:
    """The gain and smoothing that best turn one T × D velocity into another."""
    rows = trace.moves_on & known_rows(source) & known_rows(result)
    if (unassisted := rows & ~(trace.assist > 0)).sum() > rows.sum() / 10:
        rows = unassisted
    tried = [Drive()]
    for smoothing_s in _SMOOTHINGS_S:
        kept = retention(smoothing_s, trace.bin_s)
        smoothed = smooth(np.nan_to_num(source), trace.age, kept)[rows]
        if (shared := (smoothed * result[rows]).sum()) > 0:
            gain = shared / (smoothed**2).sum()
            tried.append(Drive(float(gain), smoothing_s, gain * shared / (result[rows] ** 2).sum()))
    return max(tried, key=lambda drive: drive.explained)


def settings_in_force(trace: Trace) -> Drive:
    """The live gain and smoothing; the defaults if the block was driven by another decoder."""
    sent = trace.sent if known_rows(trace.sent).any() else trace.velocity
    drive = fit_drive(trace, trace.output, sent)
    return drive if drive.explained > _SAME else Drive()


def task_scale(trace: Trace) -> float:
    """What a task that moves its own cursor multiplies the output by."""
    drive = fit_drive(trace, trace.sent, trace.velocity)
    return drive.gain if drive.explained > _SAME and abs(drive.gain - 1) > 0.1 else 1.0


def _surprises(values: Array) -> Array:
    """Second differences, which leave little of any movement that was meant."""
    return np.diff(values, n=2, axis=0, prepend=values[:2])
