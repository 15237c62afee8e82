"""Choosing gain, smoothing and speed curve by simulating this subject at this lab's task."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from decoder_server.blocks.block import Block
from decoder_server.blocks.channel_names import in_decoder_order
from decoder_server.decoding.adapting import lineage
from decoder_server.decoding.adapting.steering import drive
from decoder_server.decoding.adapting.steering.choice import best_tuning
from decoder_server.decoding.adapting.steering.loop import Loop
from decoder_server.decoding.adapting.steering.reaches import find_reaches
from decoder_server.decoding.adapting.steering.trace import Trace, follow, own_smoothing_s
from decoder_server.decoding.adapting.steering.user import fit_user
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.fitting.dataset import checked
from decoder_server.decoding.fitting.search import Progress
from decoder_server.decoding.fitting.threads import one_thread
from decoder_server.decoding.info import TuningFacts
from decoder_server.decoding.runtime.gate import Gate
from decoder_server.decoding.runtime.tuning import Tuning
from decoder_server.errors import UserError

_STEP_S = 0.02  # narrower bins are pooled to about this
_LONGEST_S = 240.0  # more of a block would only take longer
_LEAST_EVIDENCE = 15.0
_PREDICTED_TRIALS = 1000
_COLLECT = (
    "Collect a block in which the subject steers the cursor to targets with this decoder and no "
    "assist, for 20 trials or more, while the task sends its target."
)


@one_thread()
def tune(decoder: Decoder, blocks: Sequence[Block], progress: Progress | None = None) -> Decoder:
    """A child tuned to the subject of closed-loop `blocks`, for use with the default settings."""
    report = progress or (lambda fraction, step: None)
    report(0.0, "Following the block")
    blocks, notes = _usable(decoder, blocks)
    undone_s = own_smoothing_s(decoder, blocks[-1])
    trace = _steered(follow(decoder, blocks, undone_s))
    settings, scale = drive.settings_in_force(trace), drive.task_scale(trace)
    trace, gate = _in_wider_bins(trace, decoder.gate)
    reaches = find_reaches(trace, blocks)

    report(0.15, "Fitting the model of the user")
    user = fit_user(trace, reaches)
    if user.evidence < _LEAST_EVIDENCE or not user.pushes[-1] > 0:
        raise UserError(f"The decoded velocity does not follow the targets. {_COLLECT}")

    loop = Loop(user, reaches, gate, trace.bin_s, scale)
    tuning = best_tuning(loop, undone_s, lambda done: report(0.4 + 0.6 * done, "Simulating"))
    present = decoder.tuning or Tuning(undone_s, undone_s, 1.0, tuning.pivot_speed, 1.0)
    (before_s,) = loop.trial_times_s([present], _PREDICTED_TRIALS, 100, settings)
    (after_s,) = loop.trial_times_s([tuning], _PREDICTED_TRIALS, 100)
    facts = TuningFacts(
        gain=tuning.gain,
        smoothing_s=tuning.smoothing_s,
        exponent=tuning.exponent,
        ahead_s=round(tuning.ahead_s, 6),
        trial_s_before=float(before_s),
        trial_s_after=float(after_s),
        trial_s_observed=reaches.observed_s,
        delay_s=round(user.traits.delay * trace.bin_s, 6),
        predicts=user.traits.predicts,
        distance=reaches.distance,
        radius=reaches.radius,
        dwell_s=round(reaches.dwell_s, 6),
        timeout_s=round(float(reaches.timeout_s), 6),
    )
    warnings = [*notes, *reaches.notes, *_warnings(settings)]
    info = lineage.inherited_info(decoder, "tune", {}) | {"tuning": facts, "warnings": warnings}
    report(1.0, "Done")
    return decoder.child(tuning=tuning, info=info)


def _usable(decoder: Decoder, blocks: Sequence[Block]) -> tuple[list[Block], list[str]]:
    """The last few minutes that have targets, in the decoder's channels; and notes on them."""
    absent = decoder.mean ** (1 + decoder.sqrt)
    matched = [in_decoder_order(block, decoder.channels, absent) for block in blocks]
    lineage.check_match(decoder, [block for block, _ in matched])
    finite, _, notes = checked([block for block, _ in matched])
    notes += {match.note for _, match in matched if match and match.note}
    usable, room = list[Block](), round(_LONGEST_S / decoder.bin_s)
    for block in reversed(finite):
        if block.target is None or block.cursor is None:
            lacks = "targets" if block.target is None else "cursor"
            raise UserError(f"A tuning cannot be learnt from a block with no {lacks}. {_COLLECT}")
        aimed = np.flatnonzero(np.isfinite(block.target).all(axis=1) & block.reaching)
        if room > 0 and len(aimed):
            stop = aimed[-1] + round(1 / block.bin_s) + 1  # with the last trial's verdict
            usable.insert(0, block.take(slice(max(stop - room, 0), stop)))
            room -= len(usable[0])
    if not usable:
        raise UserError(f"A tuning cannot be learnt from a block with no reach. {_COLLECT}")
    return usable, notes


def _steered(trace: Trace) -> Trace:
    """With each bin's cursor as it was just before that bin's output moved it."""
    if (lag := drive.cursor_lag(trace)) is None:
        mover = "assist" if (trace.assist > 0.9).any() else "a hand, or the task itself,"
        raise UserError(
            f"The subject did not steer the cursor through a decoder in this block: {mover} "
            f"seems to have moved it. {_COLLECT}"
        )
    return trace.with_cursor_moved(lag - 1)


def _in_wider_bins(trace: Trace, gate: Gate | None) -> tuple[Trace, Gate | None]:
    if (bins := round(_STEP_S / trace.bin_s)) <= 1:
        return trace, gate
    if gate:
        # Its drive is now a mean over bins, where it used to add up.
        growth = (1 - gate.decay**bins) / (1 - gate.decay)
        gate = replace(gate, decay=gate.decay**bins, W=gate.W * growth)
    return trace.pooled(bins), gate


def _warnings(settings: drive.Drive) -> list[str]:
    if abs(settings.gain - 1) < 0.1 and settings.smoothing_s < 0.03:
        return []
    return [
        f"The block was recorded with a gain of about {settings.gain:.2g} and "
        f"{settings.smoothing_s:.2g} s of extra smoothing. This decoder has its own: set gain "
        f"back to 1 and smoothing_s to 0 when you activate it."
    ]
