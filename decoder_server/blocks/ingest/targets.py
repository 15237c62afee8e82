"""Targets as points, from points, angles or labels."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from decoder_server.blocks.block import Array, Block
from decoder_server.blocks.contents import as_text
from decoder_server.blocks.ingest.choose import Choice
from decoder_server.blocks.ingest.clocks import numbers
from decoder_server.blocks.ingest.names import steps, unit_of
from decoder_server.blocks.ingest.signals import Misfit
from decoder_server.blocks.ingest.sources import Source
from decoder_server.blocks.ingest.task import single
from decoder_server.blocks.questions import Question


def with_targets(block: Block, field: str, values: Array, choice: Choice) -> Block:
    """`values` is T × columns, from the source of `field`."""
    source = choice.fields[field]
    kind = field.partition("_")[2] or _kind(values, source, block, choice)
    if kind == "point":
        points = _in_position_unit(numbers(values, source).astype(float), block, choice)
        beyond = points[:, block.dims or points.shape[1] :]
        if beyond.size and np.nanmax(beyond) == np.nanmin(beyond):
            points = points[:, : block.dims]
        if block.dims not in (None, points.shape[1]):
            raise Misfit(
                f"{source.place} has {points.shape[1]} columns, but the movement has {block.dims}. "
                f"Pick columns, as in --map position=NAME[1:2] or --map target=NAME[1:2]."
            )
        choice.take(source, "targets")
        return replace(block, target=points)
    column = single(values, source)
    if kind == "label":
        return _from_labels(block, as_text(column), source, choice)
    angle = numbers(column, source) * (np.pi / 180 if kind == "deg" else 1.0)
    choice.take(source, f"targets, as angles in {'degrees' if kind == 'deg' else 'radians'},")
    return around_start(block, angle)


def _kind(values: Array, source: Source, block: Block, choice: Choice) -> str:
    name = steps(source.first)[-1].lower()
    if values.dtype.kind == "U" or (choice.options.directions and values.shape[1] == 1):
        return "label"
    own = choice.home.own
    if values.shape[1] > 1 or own or (block.dims == 1 and not re.search("id|num|label", name)):
        return "point"
    if (unit := unit_of(source.first)) in ("deg", "rad"):
        return unit
    kinds = np.unique(values[np.isfinite(values)]).astype(float)
    whole, top = not (kinds % 1).any(), np.abs(kinds).max(initial=0)
    numbered = whole and (top <= 2 * len(kinds) + 4 or re.search("id|num|label|index", name))
    if numbered and not (len(kinds) > 32 and re.search("ang|theta|dir", name)):
        return "label"
    angular = re.search("ang|theta|dir", name) or not (kinds % 7.5).any()
    if angular and 2 * np.pi + 0.01 < top <= 360:
        return "deg"
    if top <= 2 * np.pi + 0.01 and (angular or np.allclose(np.sin(kinds * 24), 0, atol=0.15)):
        return "rad"
    meanings = {"target_deg": "degrees", "target_rad": "radians", "target_label": "labels"}
    if top > 2 * np.pi + 0.01:
        del meanings["target_rad"]
    answers = tuple(choice.answer(field, source, label) for field, label in meanings.items())
    text = f"{source.place} may be angles or labels."
    choice.ask(Question("map", text, field="target", choices=answers))
    return "label"


def _in_position_unit(points: Array, block: Block, choice: Choice) -> Array:
    """A trials table has no unit, and may be in that of the positions before their conversion."""
    if block.position is None or "position" not in choice.fields:
        return points
    known = [np.abs(a[np.isfinite(a) & (a != 0)]) for a in (points, block.position)]
    sizes = [np.quantile(a, 0.9) if len(a) else 0 for a in known]  # a cursor may run away
    if not all(sizes) or 1 / 5 < (ratio := sizes[0] / sizes[1]) < 5:
        return points
    scale = choice.fields["position"].first.scale
    if 1 / 3 < ratio * scale < 3 and not choice.fields["target"].first.clock:
        choice.note(f"the targets were given the position's conversion, {scale:g}, to match it.")
        return points * scale
    choice.note(f"targets are {ratio:.2g} times as large as positions; check their units.")
    return points


def _reaches(block: Block, keys: Array) -> list[Array]:
    """For each run of one trial and one target, its reach bins that have a position."""
    if block.position is None:
        return []
    edges = {
        edge for run in (*block.trials(), *block.stretches()) for edge in (run.start, run.stop)
    }
    edges |= set((np.flatnonzero(keys[1:] != keys[:-1]) + 1).tolist())
    usable = block.reaching & np.isfinite(block.position).all(axis=1) & (keys != "")
    runs = [a + np.flatnonzero(usable[a:b]) for a, b in pairwise(sorted(edges))]
    return [rows for rows in runs if len(rows)]


def labelled_trials(block: Block, labels: Array) -> Array:
    return labels if block.trial is None else np.where(block.trial >= 0, labels, "")


def _from_labels(block: Block, labels: Array, source: Source, choice: Choice) -> Block:
    labels = labelled_trials(block, labels)
    if choice.options.directions:
        choice.take(source, "labels")
        return replace(block, label=labels)
    ends = np.array([rows[-1] for rows in _reaches(block, labels)], int)
    if block.position is None or not len(ends):
        choice.take(source, "labels (with no position, only --directions can place them)")
        return replace(block, label=labels) if block.label is None else block
    target = np.full(block.position.shape, np.nan)
    for label in np.unique(labels[ends]):
        own = ends[labels[ends] == label]
        if block.success is not None and (block.success[own] == 1).any():
            own = own[block.success[own] == 1]
        target[labels == label] = block.position[own].mean(axis=0)
    choice.take(source, f"{len(set(labels[ends]))} targets, each at its label's mean end point,")
    return replace(block, target=target)


def around_start(block: Block, angle: Array) -> Block:
    """On a circle around the usual start, as wide as the usual reach; else the unit circle."""
    if (dims := block.dims or 2) < 2:
        raise Misfit("Targets given as angles need a movement of at least two dimensions.")
    centre, radius = np.zeros(dims), 1.0
    if block.position is not None and (reaches := _reaches(block, as_text(angle))):
        paths = [block.position[rows] for rows in reaches]
        centre = np.median([path[0] for path in paths], axis=0)
        extents = [np.linalg.norm((path - centre)[:, :2], axis=1).max() for path in paths]
        radius = float(np.median(extents)) or 1.0
    target = np.tile(centre, (len(block), 1))
    target[:, :2] += radius * np.column_stack([np.cos(angle), np.sin(angle)])
    target[~np.isfinite(angle)] = np.nan
    return replace(block, target=target)
