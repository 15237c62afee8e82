"""Columns of which one is the derivative of the other, as a velocity is of its position."""

from itertools import product
from typing import NamedTuple

from decoder_server.blocks.block import MAX_DIMS
from decoder_server.blocks.ingest.grid import Grid
from decoder_server.blocks.ingest.sources import Source
from decoder_server.blocks.ingest.values import Kind, as_derivative


class Link(NamedTuple):
    curve: int
    slope: int  # the column that is the curve's derivative
    misfit: float


class Pair(NamedTuple):
    position: Source
    velocity: Source
    misfit: float


def find_pairs(grids: list[Grid]) -> list[Pair]:
    """Each position with its velocity. A velocity with its acceleration is no such pair."""
    links = [(a, b, _links(a, b)) for a, b in product(grids, repeat=2)]
    derived = {(b, link.slope) for _, b, found in links for link in found}
    pairs = []
    for a, b, found in links:
        found = [link for link in found if (a, link.curve) not in derived]
        if len(found) in (2, 3):
            pairs.append(_linked(a, b, found))
    return closest(pairs)


def as_pair(position: Grid, velocity: Grid) -> Pair | None:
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


def closest(pairs: list[Pair]) -> list[Pair]:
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
