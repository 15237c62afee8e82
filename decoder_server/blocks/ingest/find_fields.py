"""Find the movement and the task: by name where a name is plain, and else by value."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

from decoder_server.blocks.block import MAX_DIMS
from decoder_server.blocks.ingest.choose import NEURAL, Choice
from decoder_server.blocks.ingest.grid import Grid
from decoder_server.blocks.ingest.names import body_part, is_aside, role_of
from decoder_server.blocks.ingest.sources import Source
from decoder_server.blocks.ingest.values import Kind, as_derivative, count_labels, is_whole

TARGETS = ("target", "target_deg", "target_rad", "target_label")
_MIN_UNTIMED_ROWS = 200  # a mean waveform is smooth too
_MAX_LABELS = 26  # the neighbours of a cube's center


class Link(NamedTuple):
    curve: int
    slope: int  # the column that is the curve's derivative
    misfit: float


class Pair(NamedTuple):
    position: Source
    velocity: Source
    misfit: float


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
            _trim(field, choice)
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
    anchor = (choice.fields.get("counts") or choice.fields["spike_time"]).first
    if field in ("trial", "bin_s", "channels"):
        sources = [s for s in sources if s.first.group == anchor.group] or sources
        sources = [s for s in sources if s.first.file == anchor.file] or sources
    other = choice.fields.get("velocity" if field == "position" else "position")
    if field in ("position", "velocity") and other and (part := body_part(other.first)):
        sources = [s for s in sources if body_part(s.first) == part] or sources
    return sources


def _trim(field: str, choice: Choice) -> None:
    """A matrix named for the movement may also hold its clock, or its velocity."""
    source = choice.fields[field]
    numbered = not source.mapped and all(entry.name[-1].isdigit() for entry in source.entries)
    whole = (len(source.entries) == 1 or numbered) and not source.picked
    if not whole or not (grid := choice.grid(source)) or not 1 < len(grid.kinds) <= MAX_DIMS:
        return
    timed = source.first.clock or any(grid.rows in clock.first.shape for clock in choice.clocks)
    if timed and (len(grid.kinds) == 2 or grid.is_straight):
        return  # it has its times already, so this is a hand that moves steadily one way
    aside = choice.add_clocks(grid)
    aside += [] if is_whole(grid.head) else grid.columns(Kind.NUMBERING)
    if len(aside) < len(grid.kinds):
        choice.fields[field] = grid.pick(i for i in range(len(grid.kinds)) if i not in aside)
    pairs = _pairs([grid]) if len(grid.columns(Kind.SMOOTH)) >= 4 else []
    if field == "position" and len(pairs) == 1:
        choice.fields["position"] = pairs[0].position  # and the rest is spare


def _can_be_aligned(grid: Grid, choice: Choice) -> bool:
    entry = grid.source.first
    neural = (choice.fields.get("counts") or choice.fields["spike_time"]).first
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
            found = _closest([pair for a, b in tried if (pair := _pair(a, b))])
            if len(found) == 1:  # else it is derived, or done without
                choice.fields[other] = replace(getattr(found[0], other), guessed=True)
        return
    if pairs := _pairs(spare):
        field = "position" if "position" in wanted else "velocity"
        rivals = list(dict.fromkeys(getattr(pair, field) for pair in pairs))
        choice.fields[field] = choice.one_of(field, rivals, optional=True)
        if len(wanted) == 2 and len(rivals) == 1:
            choice.fields["velocity"] = pairs[0].velocity
    elif len(wanted) == 2:
        smooth = [(grid, grid.columns(Kind.SMOOTH)) for grid in spare]
        if alone := [grid.pick(columns) for grid, columns in smooth if len(columns) in (2, 3)]:
            choice.fields["position"] = choice.one_of("position", alone, optional=True)


def _pairs(grids: list[Grid]) -> list[Pair]:
    """Each position with its velocity. A velocity with its acceleration is no such pair."""
    links = [(a, b, _links(a, b)) for a, b in product(grids, repeat=2)]
    derived = {(b, link.slope) for _, b, found in links for link in found}
    pairs = []
    for a, b, found in links:
        found = [link for link in found if (a, link.curve) not in derived]
        if len(found) in (2, 3):
            pairs.append(_linked(a, b, found))
    return _closest(pairs)


def _pair(position: Grid, velocity: Grid) -> Pair | None:
    """The two, if each axis of the one that is named has its match in the other."""
    found = _links(position, velocity)
    named = velocity if position.source.guessed else position
    if not found or len(found) != len(named.kinds) - len(named.columns(Kind.FLAT)):
        return None
    if named is velocity:
        found.sort(key=lambda link: link.slope)
    return _linked(position, velocity, found)


def _linked(position: Grid, velocity: Grid, links: list[Link]) -> Pair:
    curves, slopes, misfits = zip(*links, strict=True)
    return Pair(position.pick(curves), velocity.pick(slopes), max(misfits))


def _closest(pairs: list[Pair]) -> list[Pair]:
    """A force may follow the position, but less exactly than the position's own velocity does."""
    least = min((pair.misfit for pair in pairs), default=0.0)
    return [pair for pair in pairs if pair.misfit <= 3 * least + 0.005 or _is_apart(pair, pairs)]


def _is_apart(pair: Pair, pairs: list[Pair]) -> bool:
    """Whether it shares no array with another pair, as a second hand does not."""
    others = (other for other in pairs if other is not pair)
    return not any(o.position == pair.position or o.velocity == pair.velocity for o in others)


def _links(a: Grid, b: Grid) -> list[Link]:
    """For columns of `a`, in order, the column of `b` that is its derivative."""
    curves, slopes = a.columns(Kind.SMOOTH), b.columns(Kind.SMOOTH, Kind.OTHER)
    if a.rows != b.rows or max(len(curves), len(slopes)) > 2 * MAX_DIMS:
        return []
    rows = min(len(a.head), len(b.head), 10_000)
    fitting = [
        Link(curve, slope, fit.misfit)
        for curve, slope in product(curves, slopes)
        if (fit := as_derivative(a.head[:rows, curve], b.head[:rows, slope]))
    ]
    links: list[Link] = []
    for link in sorted(fitting, key=lambda link: link.misfit):
        if not any(link.curve == taken.curve or link.slope == taken.slope for taken in links):
            links.append(link)
    return sorted(links)


def _guess_labels(choice: Choice) -> None:
    """Numbered directions, where they are all there is to learn from or --directions asks."""
    directions = choice.options.directions
    if not directions and {"position", "velocity"} & set(choice.fields):
        return
    aside = [e for e in choice.entries if is_aside(e) and e.is_vector and not role_of(e)]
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


def _guess_trials(grids: list[Grid], choice: Choice) -> None:
    """Only among columns that lie with the counts or the movement, and have no names at all."""
    chosen = [choice.fields[f].first for f in ("counts", "position") if f in choice.fields]
    headless = {contents.file for contents in choice.files if contents.headless}
    for grid in grids:
        entry = grid.source.first
        if entry in chosen or (entry.file in headless and entry.file in (e.file for e in chosen)):
            # Of trials sorted by target, the target counts up too, in fewer steps.
            numberings = grid.columns(Kind.NUMBERING)
            if numberings and not entry.ragged:
                finest = max(numberings, key=lambda i: len(set(grid.head[:, i].tolist())))
                choice.fields.setdefault("trial", grid.pick([finest]))
