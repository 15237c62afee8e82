"""A recording as one row a movement: its rates, its direction and its times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from decoder_server.analysis.anova import group_means, renumber
from decoder_server.analysis.findings import Findings, Unsupported
from decoder_server.analysis.grouping import group_directions
from decoder_server.analysis.recording import LARGEST, MIN_COVER, Recording, covered
from decoder_server.analysis.signals import bins_until_rest
from decoder_server.analysis.tuning import Tuning, fit_tuning
from decoder_server.blocks.block import Array, Block
from decoder_server.blocks.center import centered
from decoder_server.decoding.fitting.scores import unit as normalize
from decoder_server.decoding.fitting.spaces import HAND_SPACE
from decoder_server.errors import UserError

Space = Mapping[str, Sequence[float]]
PIECE_S = 0.2  # short enough that a hand keeps its direction
MIN_REACHES = 8  # fewer runs of the reach phase are long bouts of movement, not trials


@dataclass(frozen=True, eq=False)
class Trials:
    """K movements. Times are ticks of the recording's clock."""

    rates: Array  # K × N, from the start of the reach to the end of the movement
    hold_rates: Array  # K × N, over the hold before it; NaN without one
    directions: Array  # K × D unit vectors; for pieces, velocity over the mean speed
    groups: Array  # K, equal for trials that repeat a direction; from 0
    labels: Array  # K
    regions: Array  # K
    cue: Array  # K, when the target appears
    go: Array  # K, when the reach begins
    end: Array  # K
    sectors: bool  # whether the groups are merely neighbouring directions
    source: str  # of the directions: "targets", "labels", "displacement" or "pieces"

    def __len__(self) -> int:
        return len(self.rates)

    def take(self, rows: Array) -> Self:
        values = {f.name: getattr(self, f.name) for f in fields(self)}
        taken: dict[str, Any] = {
            name: v[rows] for name, v in values.items() if isinstance(v, np.ndarray)
        }
        taken["groups"] = renumber(self.groups[rows])
        return replace(self, **taken)

    def fit(self, alpha: float) -> Tuning:
        return fit_tuning(self.rates, self.directions, self.groups, alpha, not self.sectors)

    def folds(self, count: int, rng: np.random.Generator) -> list[Array]:
        """K flags for each fold's trials. Every fold has its share of each direction."""
        place = np.argsort(np.lexsort((rng.random(len(self)), self.groups)))
        return [place % count == fold for fold in range(min(count, len(self)))]

    def names(self) -> list[str]:
        """M names: each group's label, or else its angle in a plane, or else its vector."""
        names = []
        for group, vector in enumerate(normalize(group_means(self.directions, self.groups))):
            labels = set(self.labels[self.groups == group].tolist())
            if len(labels) == 1 and "" not in labels:
                names.append(labels.pop())
            elif len(vector) == 2:
                names.append(f"{round(np.degrees(np.arctan2(vector[1], vector[0]))) % 360}°")
            else:
                names.append(f"({', '.join(f'{x + 0:.1f}' for x in vector.round(1))})")
        return names


def cut_trials(recording: Recording, space: str | Space | None, findings: Findings) -> Trials:
    (block,), notes = centered([recording.block])
    spans = _spans(block, findings)
    labels = np.array([_first_text(block.label, block, span) for span in spans], str)
    points = _points(block, labels, space, findings)
    vectors, source = [points.get(label) for label in labels], "labels"
    if not points:
        vectors, source = [block.direction(span) for span in spans], "targets"
    if not points and all(vector is None for vector in vectors):
        vectors, source = [_displacement(recording, span) for span in spans], "displacement"
    found = [i for i, v in enumerate(vectors) if v is not None and 0 < np.abs(v).max() < LARGEST]
    if not found:
        labelled = "a space that gives each label a point (--space)"
        raise Unsupported(labelled if (labels != "").any() else "trials with targets, or movement")
    if source == "targets" and notes:
        findings.note(notes[0])
    if source == "displacement":
        findings.note("The trials have no targets, so each takes the direction that it moved in.")
    if len(found) < len(spans):
        findings.note(f"{len(spans) - len(found):,} trials have no direction, and are left out.")
    spans, labels = [spans[i] for i in found], labels[found]
    directions = normalize(np.array([vectors[i] for i in found], float))

    reach = [_reach_rows(block, span) for span in spans]
    if points:
        order = {label: place for place, label in enumerate(points)}
        groups, sectors = renumber(np.array([order[label] for label in labels])), False
    else:
        targets = None if block.target is None else block.target[[rows[-1] for rows in reach]]
        groups, sectors = group_directions(directions, targets)

    def before(phase: str) -> list[Array]:
        flags = np.zeros(len(block), bool) if block.phase is None else block.phase == phase
        pairs = zip(spans, reach, strict=True)
        return [s.start + np.flatnonzero(flags[s.start : rows[0]]) for s, rows in pairs]

    def mean_rates(each: list[Array]) -> Array:
        unknown = np.full(block.n_channels, np.nan)
        return np.array([recording.rates[r].mean(axis=0) if len(r) else unknown for r in each])

    cues = [min([*delay[:1], rows[0]]) for delay, rows in zip(before("delay"), reach, strict=True)]
    return Trials(
        mean_rates(_less_holds(recording, reach)),
        mean_rates(before("hold")),
        directions,
        groups,
        labels,
        regions=np.array([_first_text(block.region, block, span) for span in spans], str),
        cue=recording.clock[cues],
        go=recording.clock[[rows[0] for rows in reach]],
        end=recording.clock[[rows[-1] for rows in reach]] + 1,
        sectors=sectors,
        source=source,
    )


def cut_pieces(recording: Recording, lag_s: float) -> Trials:
    """Short pieces of a continuous movement as trials, with the rates from `lag_s` earlier."""
    assert recording.velocity is not None
    block = recording.block
    width, lag = max(1, round(PIECE_S / block.bin_s)), round(lag_s / block.bin_s)
    rows = np.arange(0, len(block), width)
    go = recording.clock[rows]
    moved = recording.windows(go, go + width, recording.has_velocity)
    fired = recording.windows(go - lag, go - lag + width)
    velocity = moved @ np.nan_to_num(recording.velocity)
    speed = np.linalg.norm(velocity, axis=1)
    kept = covered(fired) & (speed > 0.15 * np.percentile(speed, 95))
    if kept.sum() < 10:
        raise Unsupported("trials with targets, or several seconds of movement")
    rates = (fired @ recording.rates)[kept]
    groups, sectors = group_directions(velocity[kept])
    blank = np.full(len(rates), "")
    return Trials(
        rates,
        np.full(rates.shape, np.nan),
        # Not unit vectors: a hand that is faster along one axis would pull the tuning to it.
        velocity[kept] / speed[kept].mean(),
        groups,
        labels=blank,
        regions=blank if block.region is None else block.region[rows[kept]],
        cue=go[kept],
        go=go[kept],
        end=go[kept] + width,
        sectors=sectors,
        source="pieces",
    )


def _spans(block: Block, findings: Findings) -> list[slice]:
    """The trials that have a reach."""
    spans = block.trials() or replace(block, trial=_implied_trials(block)).trials()
    spans = [span for span in spans if block.reaching[span].any()]
    if block.success is not None:
        good = [span for span in spans if not (block.success[span] == 0).any()]
        if len(spans) > len(good) >= len(spans) / 2:
            findings.note(f"{len(spans) - len(good):,} failed trials are left out.")
            return good
    return spans


def _implied_trials(block: Block) -> Array | None:
    """T trial numbers for a block without any, from its labels, its phases or its targets."""
    if block.label is not None and (block.label != "").any():
        return np.where((block.label != "") & block.reaching, renumber(block.label), -1)
    ends = np.diff(block.reaching.astype(int), prepend=0) < 0
    if ends.sum() >= MIN_REACHES:
        return np.cumsum(ends)
    if block.target is not None and block.movement is None:  # pieces serve better where it moves
        known = np.isfinite(block.target).all(axis=1)
        return np.where(known, renumber(np.nan_to_num(block.target)), -1)
    return None


def _reach_rows(block: Block, span: slice) -> Array:
    """The rows of the reach to the trial's first target, so not those of a way back."""
    rows = span.start + np.flatnonzero(block.reaching[span])
    if block.target is not None and (direction := block.direction(span)) is not None:
        target = block.target[rows]
        first = target[np.isfinite(target).all(axis=1)][0]
        return np.asarray(rows[~(np.abs(target - first).max(axis=1) > np.abs(direction).max() / 2)])
    return np.asarray(rows)


def _less_holds(recording: Recording, reach: list[Array]) -> list[Array]:
    """Each reach's rows up to the end of its movement, where the papers stop."""
    if recording.velocity is None:
        return reach
    velocity = recording.smoothed(recording.velocity)
    kept = []
    for rows in reach:
        # Where the hand was lost from view, it may have moved on.
        seen = recording.has_velocity[rows].mean() >= MIN_COVER
        kept.append(rows[: bins_until_rest(velocity[rows])] if seen else rows)
    return kept


def _first_text(column: Array | None, block: Block, span: slice) -> str:
    if column is None:
        return ""
    texts = np.concatenate([column[span][block.reaching[span]], column[span]])
    return next((str(text) for text in texts if text), "")


def _displacement(recording: Recording, span: slice) -> Array | None:
    if recording.velocity is None:
        return None
    return np.asarray(np.nansum(recording.velocity[span][recording.block.reaching[span]], axis=0))


def _points(
    block: Block, labels: Array, space: str | Space | None, findings: Findings
) -> dict[str, Array]:
    """The point of each label, in the space's order; none where targets give the directions."""
    used = sorted(set(labels.tolist()) - {""})
    has_targets = block.target is not None and np.isfinite(block.target).any()
    if space is None and (has_targets or not used):
        return {}
    if not used:
        findings.note("The block has no labels, so the space is not used.")
        return {}
    table = space if isinstance(space, Mapping) else HAND_SPACE
    spellings = {name.strip().casefold(): name for name in table}
    if table is HAND_SPACE:  # the paper writes both 2e and F2e
        spellings |= {f"f{spelling}": name for spelling, name in spellings.items()}
    names = {x: x if x in table else spellings.get(x.strip().casefold()) for x in used}
    unknown = ", ".join([repr(label) for label in used if not names[label]][:8])
    if space is None:
        if unknown:
            return {}
        findings.note("The labels are those of the hand space, so that space is used.")
    elif not any(names.values()):
        raise UserError(
            f"The space has none of the block's labels ({unknown}); "
            f"it has {', '.join(map(repr, list(table)[:12]))}. Give a space with these labels."
        )
    elif unknown:
        findings.note(f"The space has no point for {unknown}.")
    return {x: np.array(table[name], float) for name in table for x in used if names[x] == name}
