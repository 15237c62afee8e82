"""Check a block's movement: that each axis is one, and that what was guessed holds up."""

from dataclasses import replace

import numpy as np

from decoder_server.blocks.block import VECTOR_FIELDS, Array, Block
from decoder_server.blocks.contents import listing
from decoder_server.blocks.ingest.choose import Choice
from decoder_server.blocks.ingest.values import derivative_scale
from decoder_server.blocks.questions import Answer, Question

_JUDGED_BINS = 20_000
_JUDGED_CHANNELS = 200


def without_idle_axes(vectors: dict[str, Array], choice: Choice) -> dict[str, Array]:
    """Each T × D field, less the axes on which nothing moves."""
    idle = {field: _idle_axes(values) for field, values in vectors.items()}
    if len({values.shape[1] for values in vectors.values()}) == 1:
        common = [axis for axis in min(idle.values()) if all(axis in i for i in idle.values())]
        idle = dict.fromkeys(idle, common)
    for field, axes in idle.items():
        if axes:
            choice.note(
                f"left out axis {listing(str(axis + 1) for axis in axes)} of {field}, which never "
                f"varies or is only the size of the others."
            )
    return {f: np.delete(v, idle[f], axis=1) if idle[f] else v for f, v in vectors.items()}


def _idle_axes(values: Array) -> list[int]:
    spans = np.nan_to_num(np.fmax.reduce(values) - np.fmin.reduce(values))
    idle = np.flatnonzero(spans <= 1e-9 * spans.max()).tolist()
    if len(idle) == len(spans):
        return []
    head = values[:_JUDGED_BINS]
    size = np.linalg.norm(head[:, :-1], axis=1)  # a speed, saved beside its velocity
    is_size = np.allclose(head[:, -1], size, rtol=1e-3, atol=1e-4 * spans.max(), equal_nan=True)
    return sorted({*idle, len(spans) - 1}) if len(spans) > 2 and is_size else idle


def with_moving_axes(block: Block, choice: Choice) -> Block:
    """The same for a block that is already made."""
    vectors = {f: v for f in VECTOR_FIELDS if (v := getattr(block, f)) is not None}
    if block.movement is None:
        return block
    return replace(block, **without_idle_axes(vectors, choice))  # type: ignore[arg-type]


def with_guesses_checked(block: Block, choice: Choice) -> Block:
    guessed = [f for f in ("position", "velocity") if f in choice.fields]
    guessed = [field for field in guessed if choice.fields[field].guessed]
    if (
        not guessed
        or block.position is None
        or any(q.field == "position" for q in choice.questions)
    ):
        return block
    if block.velocity is None:
        return _position_or_velocity(block, block.position, choice)
    scale = derivative_scale(block.position[:, 0], block.velocity[:, 0])
    if choice.questions or (scale and 0.8 < scale * block.bin_s < 1.25):
        return block
    hint = f" (they would be in bins of {1000 / scale:.3g} ms)" if scale else ""
    choice.note(f"position and velocity are not in one unit{hint}, so {guessed[-1]} was left out.")
    return replace(block, **{guessed[-1]: None})  # type: ignore[arg-type]


def _position_or_velocity(block: Block, moves: Array, choice: Choice) -> Block:
    """One smooth array with no telling name. Motor cortex follows velocity best, so the counts
    can say which it is; and a velocity rests at 0, and sums to a path that stays in reach."""
    source = choice.fields["position"]
    derivative = np.gradient(moves, axis=0) if block.movement is None else block.movement
    as_position, as_velocity = (_tuning(block.counts, v) for v in (derivative, moves))
    known = moves[np.isfinite(moves).all(axis=1)]
    off_centre = (np.abs(known.mean(axis=0)) > 0.5 * known.std(axis=0)).any()
    headless = any(c.headless for c in choice.files if c.file == source.first.file)
    if len(source.entries) > 1 and not headless and not (as_position or as_velocity):
        choice.note(f"the counts do not follow {source.label}, so it was left out after all.")
        return replace(block, position=None)
    if off_centre or as_position > as_velocity / 2:
        return block
    if as_velocity and _rests_and_returns(known) and "velocity" not in choice.options.map:
        choice.note(f"{source.name} rests at 0 and the counts follow it, so it is the velocity.")
        return replace(block, position=None, velocity=moves)
    answers = [choice.answer(field, source, f"it is {field}") for field in ("position", "velocity")]
    answers.append(Answer("it is neither", {"map": {"position": "none"}}))
    text = f"{source.place} may be position or velocity."
    choice.ask(Question("map", text, field="position", choices=tuple(answers)))
    return block


def _rests_and_returns(moves: Array) -> bool:
    size = np.linalg.norm(moves, axis=1)
    rests = np.median(size) < 0.7 * size.mean()
    # Were it a position, its sum would wander like a random walk with steps this long.
    memory = 2 * moves.var() / np.mean(np.diff(moves, axis=0) ** 2)
    walk = moves.std() * np.sqrt(len(moves) * np.sqrt(memory))
    return bool(rests and np.cumsum(moves, axis=0).std(axis=0).mean() < 0.15 * walk)


def _tuning(counts: Array, moves: Array) -> float:
    """The adjusted R² of the movement on the counts; 0 if chance would give as much."""
    width = max(len(counts) // _JUDGED_BINS, 1)  # narrow bins are summed
    starts = np.arange(0, len(counts), width)
    channels = min(_JUDGED_CHANNELS, len(starts) // 10)
    summed, moves = np.add.reduceat(counts[:, :channels], starts, dtype=float), moves[starts]
    known = np.isfinite(moves).all(axis=1) & np.isfinite(summed).all(axis=1)
    if not channels or known.sum() < 5 * channels:
        return 0.0
    x, y = (values[known] - values[known].mean(axis=0) for values in (summed, moves))
    fitted = x @ np.linalg.lstsq(x.T @ x, x.T @ y, rcond=None)[0]
    r2 = float((fitted**2).sum() / (y**2).sum()) - x.shape[1] / len(x)
    return r2 if r2 > 0.005 + 4 * np.sqrt(2 * x.shape[1]) / len(x) else 0.0
