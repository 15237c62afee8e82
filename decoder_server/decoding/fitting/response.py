"""How a decoder answers a gentle push, which an offline score does not show."""

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting.dataset import Dataset, moving
from decoder_server.decoding.fitting.encoding import Encoding, fit_encoding
from decoder_server.decoding.fitting.scores import unit
from decoder_server.decoding.info import Response
from decoder_server.decoding.runtime.linear import LinearModel, Model

_GENTLE = 0.3  # of the usual speed
_REST_S, _PUSH_S = 1.0, 1.0
_LINEAR_PUSHES, _OTHER_PUSHES = 8, 48  # noise does not change a linear model's answer


def measure_response(model: Model, data: Dataset) -> Response | None:
    """Of a model of the inputs, to a step from rest in the block's own tuning and noise.

    None where bins do not follow each other, or the output does not follow the push.
    """
    if not data.age.any():
        return None
    encoding, fast = fit_encoding(data), data.velocity[moving(data.velocity)]
    count = _LINEAR_PUSHES if isinstance(model, LinearModel) else _OTHER_PUSHES
    rng = np.random.default_rng(0)
    pushes = _GENTLE * np.linalg.norm(fast, axis=1).mean() * unit(rng.choice(fast, count))
    starts = rng.integers(len(data.age), size=count)
    answers = [_answer(model, encoding, *one) for one in zip(pushes, starts, strict=True)]
    rise = np.append(0, np.mean(answers, axis=0))
    if not (half := rise.max() / 2) > 0:
        return None
    after = int(np.argmax(rise >= half))
    bins = after - (rise[after] - half) / (rise[after] - rise[after - 1])
    return Response(
        half_rise_s=round(float(bins * data.bin_s), 3),
        gentle_gain=round(float(rise[len(rise) // 2 :].mean()), 3),
    )


def _answer(model: Model, encoding: Encoding, push: Array, start: int) -> Array:
    """For each bin of the push, what it adds to the output along it, as a share of it."""
    rest, length = (max(encoding.data.bins(seconds), 1) for seconds in (_REST_S, _PUSH_S))
    rows = np.flatnonzero(encoding.known).take(start + np.arange(rest + length), mode="wrap")
    runner, still = model.start(), np.zeros(len(push))
    for inputs in encoding.inputs(rows[:rest], still):
        runner.step(inputs)
    rested, outputs = runner.state, []
    for velocity in (push, still):
        runner.state = rested
        outputs.append([runner.step(inputs) for inputs in encoding.inputs(rows[rest:], velocity)])
    pushed, resting = np.array(outputs)
    return np.asarray((pushed - resting) @ push / (push @ push))
