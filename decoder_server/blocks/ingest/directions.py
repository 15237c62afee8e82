"""Where each numbered direction lies, as the option `directions` says."""

import math
from dataclasses import replace

import numpy as np

from decoder_server.blocks.block import Array, Block
from decoder_server.blocks.contents import listing
from decoder_server.blocks.formats.table.cells import without_point
from decoder_server.blocks.ingest.choose import Choice
from decoder_server.blocks.ingest.names import natural
from decoder_server.blocks.ingest.sources import Source
from decoder_server.blocks.ingest.targets import around_start, labelled_trials
from decoder_server.blocks.ingest.task import cut_times, runs_of
from decoder_server.blocks.ingest.values import Kind
from decoder_server.blocks.questions import Question
from decoder_server.errors import UserError

_FORMS = (
    "Give an angle in degrees for each label in order, LABEL=DEGREES for each, "
    "or a table of labels and points."
)
_TRIAL_BIN_S = 0.2  # a bin this wide, with no time, is a whole trial's count


def as_option(points: dict[str, list[float]]) -> str:
    """A table's labels and points as text: 1=0.7:0.7,2=0:1. One number alone is an angle."""
    if odd := [label for label in points if "," in label]:
        raise UserError(f"--directions cannot take the label {odd[0]!r}. Take out its comma.")
    return ",".join(f"{label}={':'.join(map(repr, point))}" for label, point in points.items())


def with_directions(block: Block, text: str, choice: Choice) -> Block:
    """The block with a target for each label, and a trial for each labelled reach."""
    if block.label is None:
        _ask_for_labels(choice)
        return block
    labels = labelled_trials(block, block.label)
    present = sorted(set(labels.tolist()) - {""}, key=_order)
    places = _places(text, present)
    if missing := [label for label in present if label not in places]:
        raise UserError(f"--directions does not place {listing(missing)}. {_FORMS}")
    if len(sizes := {len(place) for place in places.values()}) > 1:
        raise UserError(f"--directions mixes places of {min(sizes)} and {max(sizes)} numbers.")
    points = np.full((len(block), sizes.pop()), np.nan)
    for label in present:
        points[labels == label] = places[label]
    if points.shape[1] == 1 and block.dims != 1:
        if len(present) > 1 and np.nanmax(np.abs(points)) <= 2 * np.pi:
            raise UserError(f"--directions has only angles under 7°, as radians are. {_FORMS}")
        block = around_start(block, np.radians(points[:, 0]))
    elif block.dims in (None, points.shape[1]):
        block = replace(block, target=points)
    else:
        raise UserError(f"--directions has {points.shape[1]} axes, but the movement {block.dims}.")
    choice.note(f"{len(present)} labels were placed as targets by --directions.")
    return block if block.trial is not None else _with_trials(block, labels, choice)


def ask_for_directions(block: Block, choice: Choice) -> None:
    """Labels that are words, such as the fingers', may have places that a fit knows."""
    if block.label is None:
        if not choice.is_sideways:
            _ask_for_labels(choice)
        labels = "its labels"
    else:
        present = sorted(set(labelled_trials(block, block.label).tolist()) - {""}, key=_order)
        if not present or any(_order(label)[0] == math.inf for label in present):
            return
        labels = f"the labels {listing(present)}"
    text = (
        f"{choice.home.file} does not say where {labels} lie. It takes their angles in degrees, "
        f"in that order, such as 0,90,180,270 for four; or a table of labels and points."
    )
    choice.ask(Question("directions", text, "ANGLES"))


def _ask_for_labels(choice: Choice) -> None:
    labels = choice.fields.get("target_label") or choice.fields.get("target")
    if labels is None:
        text = f"{choice.home.file}: --directions needs a label for each bin or trial."
        choice.ask(Question("map", text, "NAME", "target_label"))
        return
    alike = (
        Source((e,)) for e in choice.entries if math.prod(e.shape) == math.prod(labels.first.shape)
    )
    grids = filter(None, map(choice.grid, alike))
    events = [grid.source for grid in grids if grid.kinds in ((Kind.TIMES,), (Kind.CLOCK,))]
    answers = tuple(choice.answer("trial_start", event) for event in events)
    text = f"{labels.place} labels the trials, but when does each start?"
    choice.ask(Question("map", text, "NAME", "trial_start", answers))


def _order(label: str) -> tuple[float, list[tuple[int, str]]]:
    try:
        return float(label), []
    except ValueError:
        return math.inf, natural(label)


def _places(text: str, labels: list[str]) -> dict[str, list[float]]:
    terms = [term.strip().rpartition("=") for term in text.strip(" ,").split(",")]
    try:
        places = [[float(number) for number in place.split(":")] for _, _, place in terms]
    except ValueError:
        places = [[math.nan]]
    if not all(math.isfinite(number) for place in places for number in place):
        raise UserError(f"--directions {text[:60]} is not a table that was given. {_FORMS}")
    names = [label.strip() for label, _, _ in terms]
    names = [name if name in labels else without_point(name) for name in names]
    if not any(names):
        if len(places) != len(labels):
            raise UserError(
                f"--directions has {len(places)} angles for {len(labels)} labels "
                f"({listing(labels)}). {_FORMS}"
            )
        names = labels
    if len(set(names)) < len(names) or not all(names):
        raise UserError(f"--directions must name each label once. {_FORMS}")
    return dict(zip(names, places, strict=True))


def _with_trials(block: Block, labels: Array, choice: Choice) -> Block:
    trial = runs_of(np.unique(labels, return_inverse=True)[1] - ("" in labels)).rows
    if block.time is not None or (block.bin_s < _TRIAL_BIN_S and trial.max() < len(block) / 2):
        return replace(block, trial=np.where(trial < 0, -1, trial + 1))
    choice.note("each row was taken for a trial of its own.")
    trial = np.arange(1, len(block) + 1)
    return replace(
        block, trial=np.where(labels == "", -1, trial), time=cut_times(trial, block.bin_s)
    )
