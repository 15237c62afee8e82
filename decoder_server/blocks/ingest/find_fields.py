"""Find the movement and the task: by name where a name is plain, and else by value."""

from collections.abc import Container
from dataclasses import replace

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.blocks.ingest.choose import NEURAL, Choice
from decoder_server.blocks.ingest.grid import Grid
from decoder_server.blocks.ingest.names import body_part, is_aside, role_of
from decoder_server.blocks.ingest.pairs import as_pair, closest, find_pairs
from decoder_server.blocks.ingest.sources import Source
from decoder_server.blocks.ingest.trim import trim_movement
from decoder_server.blocks.ingest.values import Kind, count_labels

TARGETS = ("target", "target_deg", "target_rad", "target_label")
_MIN_UNTIMED_ROWS = 200  # a mean waveform is smooth too
_MAX_LABELS = 26  # the neighbours of a cube's center


def find_fields(choice: Choice) -> None:
    """Set every field but the neural data, which is set already."""
    settled = {*choice.options.map, *NEURAL}
    for rivals in (TARGETS, ("bin_s", "bin_ms"), ("go_bin", "go_time")):
        settled |= set(rivals) if settled & set(rivals) else set()
    for field in sorted(set(choice.named) - settled, key=lambda f: (f == "position", f)):
        if choice.named[field]:
            choice.fields[field] = choice.one_of(field, _surest(field, choice), optional=True)
    if choice.home.versioned and len(choice.files) == 1:
        return
    for field in ("position", "velocity"):
        if field in choice.fields:
            trim_movement(field, choice)
    grids = choice.spare_grids()
    for grid in grids:
        choice.add_clocks(grid)
    _guess_movement([grid for grid in grids if _can_be_aligned(grid, choice)], choice)
    if not {*TARGETS, "label"} & {*choice.fields, *choice.options.map}:
        _guess_labels(choice)
    if not {"trial", "trial_start"} & {*choice.fields, *choice.options.map}:
        _guess_trials(choice.spare_grids(), choice)


def _surest(field: str, choice: Choice) -> list[Source]:
    best = min(rank for rank, _ in choice.named[field])
    sources = [source for rank, source in choice.named[field] if rank == best]
    anchor = choice.neural.first
    if field in ("trial", "bin_s", "channels"):
        sources = [s for s in sources if s.first.group == anchor.group] or sources
        sources = [s for s in sources if s.first.file == anchor.file] or sources
    other = choice.fields.get("velocity" if field == "position" else "position")
    if field in ("position", "velocity") and other and (part := body_part(other.first)):
        sources = [s for s in sources if body_part(s.first) == part] or sources
    return sources


def _can_be_aligned(grid: Grid, choice: Choice) -> bool:
    entry, neural = grid.source.first, choice.neural.first
    counts = None if neural.hint else choice.grid(Source((neural,)))
    if entry.ragged:
        return len(grid.kinds) > 1 and neural.ragged and entry.shape == neural.shape
    lengths = {n for source in choice.clocks for n in source.first.shape} | {*neural.shape}
    in_step = entry.clock or {grid.rows, grid.rows - 1} & lengths or entry.file != neural.file
    binned = "counts" in choice.fields and counts and counts.columns(Kind.COUNTS)
    timeable = choice.options.kinematics_hz or not binned or grid.rows > max(neural.shape)
    return bool(in_step or (timeable and grid.rows >= _MIN_UNTIMED_ROWS))


def _guess_movement(spare: list[Grid], choice: Choice) -> None:
    known = {f: choice.fields[f] for f in ("position", "velocity") if f in choice.fields}
    wanted = {"position", "velocity"} - {*known, *choice.options.map}
    spare = [grid for grid in spare if grid.columns(Kind.SMOOTH)]
    if not wanted or not spare:
        return
    if known:
        ((field, source),), (other,) = known.items(), wanted
        if grid := choice.grid(source):
            tried = [(grid, g) if field == "position" else (g, grid) for g in spare]
            found = closest([pair for a, b in tried if (pair := as_pair(a, b))])
            if len(found) == 1:  # else it is derived, or done without
                choice.fields[other] = replace(getattr(found[0], other), guessed=True)
        return
    if pairs := find_pairs(spare):
        field = "position" if "position" in wanted else "velocity"
        rivals = list(dict.fromkeys(getattr(pair, field) for pair in pairs))
        choice.fields[field] = choice.one_of(field, rivals, optional=True)
        if len(wanted) == 2 and len(rivals) == 1:
            choice.fields["velocity"] = pairs[0].velocity
    elif len(wanted) == 2:
        smooth = [(grid, grid.columns(Kind.SMOOTH)) for grid in spare]
        if alone := [grid.pick(columns) for grid, columns in smooth if len(columns) in (2, 3)]:
            choice.fields["position"] = alone[0]  # or the velocity, which the block will show
        if len(alone) > 1:
            choice.ask_for_movement_among(alone)


def _guess_labels(choice: Choice) -> None:
    """Numbered directions, where they are all there is to learn from or --directions asks."""
    directions = choice.options.directions
    if not directions and {"position", "velocity"} & set(choice.fields):
        return
    # Such as target_class; or y beside X, which is no axis.
    aside = [e for e in choice.entries if (is_aside(e) and not role_of(e)) or e.name in ("y", "Y")]
    aside = [entry for entry in aside if entry.is_vector]
    grids = [*choice.spare_grids(), *(choice.grid(Source((e,), guessed=True)) for e in aside)]
    wanted = [len(directions.strip(" ,").split(","))] if directions else range(3, _MAX_LABELS + 1)
    found = [
        grid.pick([i])
        for grid in filter(None, grids)
        for i, column in enumerate(grid.head.T)
        if count_labels(column) in wanted
    ]
    if len(found) == 1 or (found and directions):
        choice.fields["target_label"] = choice.one_of("target_label", found)
    elif not found and directions:
        _take_labels_from_counts(wanted, choice)


def _take_labels_from_counts(wanted: Container[int], choice: Choice) -> None:
    """A matrix with a row a trial may have the trial's direction as its first or last column."""
    counts = choice.fields.get("counts")
    grid = choice.grid(counts) if counts and not (counts.mapped or counts.first.ragged) else None
    if (
        not grid
        or len(grid.kinds) < 3
        or (len(grid.source.entries) > 1 and not grid.source.guessed)
    ):
        return
    labelling = [i for i, column in enumerate(grid.head.T) if _are_balanced(column, wanted)]
    if labelling in ([0], [len(grid.kinds) - 1]):
        choice.fields["target_label"] = replace(grid.pick(labelling), guessed=True)
        choice.fields["counts"] = grid.pick(i for i in range(len(grid.kinds)) if i not in labelling)


def _are_balanced(column: Array, wanted: Container[int]) -> bool:
    """Counts thin out towards their largest; directions do not."""
    times = np.unique(column, return_counts=True)[1]
    return count_labels(column) in wanted and bool(times.min() >= max(0.6 * times.max(), 4))


def _guess_trials(grids: list[Grid], choice: Choice) -> None:
    """Only among columns that lie with the counts or the movement, and have no names at all."""
    chosen = [choice.fields[f].first for f in ("counts", "position") if f in choice.fields]
    headless = {entry.file for entry in chosen if choice.file_of(entry).headless}
    for grid in grids:
        entry = grid.source.first
        if entry in chosen or entry.file in headless:
            # Of trials sorted by target, the target counts up too, in fewer steps.
            numberings = grid.columns(Kind.NUMBERING)
            if numberings and not entry.ragged:
                finest = max(numberings, key=lambda i: len(set(grid.head[:, i].tolist())))
                choice.fields.setdefault("trial", grid.pick([finest]))
