"""Check a block's movement: that each axis is one, and that what was guessed holds up."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from decoder_server.blocks.block import VECTOR_FIELDS, Array, Block
from decoder_server.blocks.contents import listing
from decoder_server.blocks.ingest.choose import Choice
from decoder_server.blocks.ingest.names import names_only_a_part
from decoder_server.blocks.ingest.values import MIN_ROWS, as_derivative

_JUDGED_BINS = 20_000
_JUDGED_CHANNELS = 200
_JUDGED_PARTS = 20
_LEAST_Z = 3.5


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
    idle = np.flatnonzero(spans <= 1e-5 * spans.max()).tolist()  # rounding aside
    if len(idle) == len(spans):
        return []
    head, slack = values[:_JUDGED_BINS], 1e-4 * spans.max()
    for axis in (len(spans) - 1, 0) if len(spans) > 2 else ():
        size = np.linalg.norm(np.delete(head, axis, axis=1), axis=1)  # a speed beside its velocity
        if np.allclose(head[:, axis], size, rtol=1e-3, atol=slack, equal_nan=True):
            return sorted({*idle, axis})
    return idle


def with_moving_axes(block: Block, choice: Choice) -> Block:
    """The same for a block that is already made."""
    vectors = {f: v for f in VECTOR_FIELDS if (v := getattr(block, f)) is not None}
    if block.movement is None:
        return block
    return replace(block, **without_idle_axes(vectors, choice))  # type: ignore[arg-type]


def with_guesses_checked(block: Block, choice: Choice) -> Block:
    sources = {f: choice.fields[f] for f in ("position", "velocity") if f in choice.fields}
    guessed = [field for field, source in sources.items() if source.guessed]
    if not any(s.guessed or s.mapped for s in sources.values()) and _are_swapped(block):
        choice.note("the position is the derivative of the velocity, so the two were exchanged.")
        return replace(block, position=block.velocity, velocity=block.position)
    asked = any(question.field == "position" for question in choice.questions)
    if not guessed and list(sources) == ["position"]:
        _check_name(block, choice)
    if not guessed or block.position is None or asked:
        return block
    if block.velocity is None:
        return _position_or_velocity(block, block.position, choice)
    if len(guessed) == 2 and _evidence(block, block.position).verdict == "velocity":
        choice.ask_for_movement_among([sources["position"]])  # beside its acceleration?
    fit = as_derivative(block.position[:, 0], block.velocity[:, 0])
    if choice.questions or (fit and 0.8 < fit.scale * block.bin_s < 1.25):
        return block
    source = choice.fields[guessed[-1]]
    choice.retake(source, guessed[-1], "")
    choice.note(f"{source.name} follows the movement, but in another unit, so it was left out.")
    return replace(block, **{guessed[-1]: None})  # type: ignore[arg-type]


def _are_swapped(block: Block) -> bool:
    if block.position is None or block.velocity is None:
        return False
    position, velocity = block.position[:_JUDGED_BINS].T, block.velocity[:_JUDGED_BINS].T
    fits = map(as_derivative, velocity, position)
    swapped = all(fit and fit.misfit < 0.1 and 0.9 < fit.scale * block.bin_s < 1.1 for fit in fits)
    return swapped and not as_derivative(position[0], velocity[0])


def _position_or_velocity(block: Block, moves: Array, choice: Choice) -> Block:
    """One smooth array with no telling name."""
    source, evidence = choice.fields["position"], _evidence(block, moves)
    loose_columns = len(source.entries) > 1 and not choice.file_of(source.first).headless
    if loose_columns and not evidence.followed:
        choice.retake(source, "position", "")
        choice.note(f"the counts do not follow {source.label}, so it is not the movement.")
        return replace(block, position=None)
    if not evidence.followed:
        doubt = ", but the counts do not follow it, so it may as well be a force or EMG"
        choice.ask_for_movement_among([source], doubt)
    elif evidence.verdict == "velocity" and "velocity" not in choice.options.map:
        choice.retake(source, "position", "velocity")
        return replace(block, position=None, velocity=moves)
    elif evidence.verdict != "position":
        choice.ask_for_movement_among([source])
    return block


def _check_name(block: Block, choice: Choice) -> None:
    """A name such as `hand` does not say that it is a position."""
    source = choice.fields["position"]
    if source.mapped or block.position is None or not names_only_a_part(source.first):
        return
    evidence = _evidence(block, block.position)
    if evidence.verdict == "velocity" and evidence.tuned > evidence.change_tuned:
        choice.ask_for_movement_among([source])


def _is_envelope(moves: Array) -> bool:
    """Whether each column rests on a floor and bursts from it, as a muscle's activity does."""
    skew = ((moves - moves.mean(axis=0)) ** 3).mean(axis=0) / moves.std(axis=0) ** 3
    return bool(moves.min() >= 0 and skew.min() > 0.8)


class Evidence(NamedTuple):
    """Whether an array is a position or a velocity. The bounds come from real hands and wrists."""

    tuned: float  # how well the counts follow it
    change_tuned: float  # and its derivative. Motor cortex follows both position and velocity
    offset: float  # its mean, in standard deviations; a velocity's is 0
    haste: float  # how fast it changes when far out: a hand lingers there, its speed does not
    wander: float  # of its running sum, against a random walk's; a velocity's stays in reach
    envelope: bool  # as EMG is

    @property
    def followed(self) -> bool:
        return bool(self.tuned or self.change_tuned)

    @property
    def verdict(self) -> str:
        """The field that it is, or "" where either fits, or neither."""
        if self.envelope:
            return ""
        if self.offset > 1 or self.change_tuned > 2 * self.tuned:
            return "position"
        returns = self.offset < 0.06 and self.wander < 0.4
        if returns and (self.haste > 1.25 or self.tuned > 1.5 * self.change_tuned):
            return "velocity"
        if self.tuned > max(10 * self.change_tuned, 0.1) and self.offset < 0.3:
            return "velocity"
        placed = self.change_tuned > self.tuned / 4 or self.offset > 0.5
        return "position" if self.haste < 1.15 and self.wander > 0.25 and placed else ""


def _evidence(block: Block, moves: Array) -> Evidence:
    derivative = replace(block, position=moves, velocity=None).movement
    known = moves[np.isfinite(moves).all(axis=1)]
    if derivative is None or len(known) < MIN_ROWS:
        return Evidence(0, 0, 0, 0, 0, False)
    size, change = np.linalg.norm(known[1:], axis=1), np.linalg.norm(np.diff(known, axis=0), axis=1)
    change = np.minimum(change, np.quantile(change, 0.98))  # cut trials jump
    memory = 2 * known.var() / np.mean(np.diff(known, axis=0) ** 2)
    walk = known.std() * np.sqrt(len(known) * np.sqrt(memory))
    return Evidence(
        tuned=_tuning(block.counts, moves),
        change_tuned=_tuning(block.counts, derivative),
        offset=np.max(np.abs(known.mean(axis=0)) / known.std(axis=0)),
        haste=np.median(change[size >= np.quantile(size, 0.8)]) / change.mean(),
        wander=np.cumsum(known, axis=0).std(axis=0).mean() / walk,
        envelope=_is_envelope(known),
    )


def _tuning(counts: Array, moves: Array) -> float:
    """The R² of the movement on the counts; 0 if chance would give as much."""
    width = max(len(counts) // _JUDGED_BINS, 1)  # narrow bins are summed
    starts = np.arange(0, len(counts), width)
    channels = min(_JUDGED_CHANNELS, len(starts) // 10)
    summed, moves = np.add.reduceat(counts[:, :channels], starts, dtype=float), moves[starts]
    known = np.isfinite(moves).all(axis=1) & np.isfinite(summed).all(axis=1)
    if not channels or known.sum() < 5 * channels:
        return 0.0
    x, y = (values[known] - values[known].mean(axis=0) for values in (summed, moves))
    # Any two slow signals covary for a while, so only what the parts agree on counts.
    parts = np.array_split(np.arange(len(x)), _JUDGED_PARTS)
    covariances = np.array([x[rows].T @ y[rows] for rows in parts])
    weights = np.linalg.pinv(x.T @ x, hermitian=True) @ covariances
    agreement = np.triu(np.tensordot(covariances, weights, axes=((1, 2), (1, 2))), 1)
    r2 = float(2 * agreement.sum() / (y**2).sum())
    return r2 if r2 > 0.005 and agreement.sum() > _LEAST_Z * np.linalg.norm(agreement) else 0.0
