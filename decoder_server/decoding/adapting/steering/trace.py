"""Closed-loop blocks laid end to end: what the subject saw, and what the decoder made of them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from decoder_server.blocks.block import Array, Block
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.fitting.scores import known_rows
from decoder_server.decoding.runtime.linear import LinearModel
from decoder_server.decoding.runtime.tuning import kept_share, linear_smoothing_s, memory_s

_SHUFFLED_BINS = 4000


@dataclass(frozen=True, eq=False)
class Trace:
    """A row a bin. What a block does not say is NaN."""

    bin_s: float
    age: Array  # T, bins since the last gap
    cursor: Array  # T × D
    target: Array  # T × D, while the subject is to reach it or stay on it
    trial: Array  # T
    radius: Array  # T
    success: Array  # T
    assist: Array  # T
    sent: Array  # T × D, the velocity that went out, after the settings
    output: Array  # T × D, the decoder's own velocity, worked out again
    signals: Array  # T × (D + K): the model's unsmoothed velocity, then what drives the gate

    @property
    def dims(self) -> int:
        return int(self.cursor.shape[1])

    @property
    def push(self) -> Array:
        """T × D, the model's unsmoothed velocity: the subject's command, and noise."""
        return self.signals[:, : self.dims]

    @property
    def aiming(self) -> Array:
        """T flags: there is a target, and the subject has a say."""
        return np.asarray(known_rows(self.target) & known_rows(self.cursor) & ~(self.assist > 0.9))

    @property
    def velocity(self) -> Array:
        """T × D, from each bin's cursor to the next one's; zero outside a reach."""
        steps = np.diff(self.cursor, axis=0, append=np.nan) / self.bin_s
        return np.where(self.moves_on[:, None], steps, 0)

    @property
    def moves_on(self) -> Array:
        """T flags: the next bin belongs to the same reach."""
        aiming, same = self.aiming, (self.target[1:] == self.target[:-1]).all(axis=1)
        same &= (np.diff(self.trial) == 0) & (self.age[1:] > 0) & aiming[1:] & aiming[:-1]
        return np.append(same, False)

    def earlier(self, values: Array, bins: int) -> Array:
        """The row that many bins before each, or else the first of its stretch."""
        return np.asarray(values[np.arange(len(values)) - np.minimum(self.age, bins)])

    def with_cursor_moved(self, bins: int) -> Self:
        """With the cursor of that many bins later, where its stretch has one."""
        rows = np.clip(np.arange(len(self.age)) + bins, 0, len(self.age) - 1)
        cursor = np.where((self.age[rows] == self.age + bins)[:, None], self.cursor[rows], np.nan)
        return replace(self, cursor=cursor)

    def pooled(self, bins: int) -> Self:
        """In bins that many times as wide."""
        starts = np.flatnonzero(self.age % bins == 0)
        sizes = np.diff(starts, append=len(self.age))[:, None]
        arrays = {f.name: getattr(self, f.name)[starts] for f in fields(self)[1:]}
        for name in ("sent", "output", "signals"):
            arrays[name] = np.add.reduceat(getattr(self, name), starts) / sizes
        arrays["success"] = np.fmax.reduceat(self.success, starts)
        return replace(self, bin_s=bins * self.bin_s, **arrays | {"age": arrays["age"] // bins})


def follow(decoder: Decoder, blocks: Sequence[Block], undone_s: float) -> Trace:
    """Run the decoder over blocks that have a cursor and targets."""
    traces = [
        _trace(decoder, block.take(rows), undone_s)
        for block in blocks
        for rows in block.stretches()
    ]
    arrays = [np.concatenate([getattr(t, f.name) for t in traces]) for f in fields(Trace)[1:]]
    return Trace(decoder.bin_s, *arrays)


def own_smoothing_s(decoder: Decoder, block: Block) -> float:
    """The time constant of the model's memory, as if it were an exponential average."""
    if decoder.tuning:
        return decoder.tuning.undone_s
    if isinstance(decoder.model, LinearModel):
        return linear_smoothing_s(decoder.model, decoder.bin_s)
    # Shuffled bins are white noise, so all that lasts in the output is the model's doing.
    rows = np.random.default_rng(0).integers(len(block), size=_SHUFFLED_BINS)
    runner = decoder.model.start()
    output = np.array([runner.step(row) for row in _features(decoder, block.counts[rows])])
    return memory_s(output - output.mean(axis=0), decoder.bin_s)


def _features(decoder: Decoder, counts: Array) -> Array:
    features = decoder.features(counts).astype(float)
    return decoder.guard.bounded(features) if decoder.guard else features


def _trace(decoder: Decoder, stretch: Block, undone_s: float) -> Trace:
    assert stretch.cursor is not None and stretch.target is not None
    features, model, chain = (
        _features(decoder, stretch.counts),
        decoder.model.start(),
        decoder.start(),
    )
    smoothed = np.array([model.step(row) for row in features])
    kept = kept_share(undone_s, decoder.bin_s)
    signals = [smoothed + kept / (1 - kept) * np.diff(smoothed, axis=0, prepend=0)]
    if decoder.gate:
        signals.append(features @ decoder.gate.B.T + decoder.gate.c)

    def given(values: Array | None, *shape: int) -> Array:
        return np.full((len(stretch), *shape), np.nan) if values is None else values

    return Trace(
        decoder.bin_s,
        age=np.arange(len(stretch)),
        cursor=stretch.cursor,
        target=np.where(_under_way(stretch)[:, None], stretch.target, np.nan),
        trial=np.nan_to_num(given(stretch.trial)),
        radius=given(stretch.radius),
        success=given(stretch.success),
        assist=given(stretch.assist),
        sent=given(stretch.decoded_velocity, decoder.dims),
        output=np.array([chain.step(row) for row in features]),
        signals=np.hstack(signals),
    )


def _under_way(block: Block) -> Array:
    """T flags: a reach, or a hold that follows one and has its target."""
    assert block.target is not None
    if block.phase is None:
        return block.reaching
    rows = np.arange(len(block))
    before = np.maximum.accumulate(np.where(block.phase != "hold", rows, 0))
    return np.asarray(block.reaching[before] & (block.target[before] == block.target).all(axis=1))
