"""From what the files hold to a block, or to every question that stands in its way."""

from dataclasses import replace
from math import prod
from pathlib import PurePath

from decoder_server.blocks.block import Block
from decoder_server.blocks.contents import listing
from decoder_server.blocks.ingest.builder import Builder
from decoder_server.blocks.ingest.choose import Choice
from decoder_server.blocks.ingest.counts import as_counts, at_width, without_holes, without_invalid
from decoder_server.blocks.ingest.directions import ask_for_directions, with_directions
from decoder_server.blocks.ingest.find_fields import find_fields
from decoder_server.blocks.ingest.find_neural import find_neural
from decoder_server.blocks.ingest.movement import with_moving_axes
from decoder_server.blocks.ingest.own import read_own
from decoder_server.blocks.questions import MAX_ARRAYS_SHOWN, Question, Unanswered
from decoder_server.errors import UserError


def assemble(choice: Choice) -> Block:
    try:
        block = _build(choice) if find_neural(choice) else None
    except UserError:
        if not choice.questions:  # else it may only come of a trial answer
            raise
        block = None
    if choice.to_fit and block is not None and block.dims is None:
        _ask_for_movement(block, choice)
    if block is None or choice.questions:
        raise Unanswered(choice.questions, _arrays(choice))
    read = [f"{contents.file}: {note}" for contents in choice.files for note in contents.notes]
    block = replace(block, meta=choice.home.meta)
    if block.damage and not any(block.damage in note for note in read):
        read.append(f"{choice.home.file}: {block.damage}")
    return replace(block, notes=(*read, *choice.notes, *choice.ignored()))


def _build(choice: Choice) -> Block:
    find_fields(choice)
    options, source = choice.options, choice.neural
    spikes = assumed_width = False
    if _is_as_written(choice):
        block = read_own(choice)
        block = block if choice.home.versioned else with_moving_axes(block, choice)
    else:
        builder = Builder(choice)
        block, spikes = builder.build(), builder.neural.spikes
        assumed_width = not (builder.bins.timed or choice.width_s)
        if not spikes:
            block = without_invalid(block, builder.bins.centre_s, choice)
    if options.directions and not choice.is_sideways:
        block = with_directions(block, options.directions, choice)
    if len(block) and not spikes:
        block = without_holes(block, source, choice)
    if len(block) and not spikes:
        block = at_width(as_counts(block, source, choice, assumed_width), choice)
    if not len(block):
        raise UserError(f"{choice.home.file} has no whole bin with counts.")
    if options.fractional and not spikes:
        raise UserError(f"--fractional needs spike times, but {source.place} is already binned.")
    _ask_about_unused_files(choice)
    return block


def _is_as_written(choice: Choice) -> bool:
    """Whether the file is in the block layout, and nothing says to read it otherwise."""
    options = choice.options
    layout = options.map or options.channels_in or options.axes or options.cut_trials
    trimmed = "counts" not in choice.fields or any(s.picked for s in choice.fields.values())
    plain = not (layout or trimmed or options.file_bin_ms or options.time_unit)
    bad_rows = options.skip_bad and any(entry.column for entry in choice.entries)
    return choice.home.own and len(choice.files) == 1 and plain and not bad_rows


def _ask_about_unused_files(choice: Choice) -> None:
    chosen = {*choice.used, *(source.first for source in choice.fields.values())}
    clocks = {clock.first for clock in choice.clocks}
    for contents in choice.files:
        entries = set(contents.entries)
        needed = entries & (chosen if choice.questions else set(choice.used))
        spare_clock = entries <= clocks  # another file may have the same times
        if not (contents.optional or needed or spare_clock):
            names = listing(entry.name for entry in contents.entries)
            text = f"{contents.file} has nothing that can be told by name or by value ({names})."
            if "position" in choice.fields or "velocity" in choice.fields:
                raise UserError(f"{text} Leave it out, or say what it holds: --map FIELD=SOURCE.")
            blank = "FIRST:LAST" if contents.headless else "NAME"
            choice.ask(Question("map", f"{text} Where is the position?", blank, "position"))


def _ask_for_movement(block: Block, choice: Choice) -> None:
    found = {"position", "velocity"} & set(choice.fields) or choice.options.directions
    if found or any(question.field == "position" for question in choice.questions):
        return
    if block.label is not None or {"target", "target_label"} & set(choice.fields):
        ask_for_directions(block, choice)
    elif choice.questions:  # else the fit says so, knowing its other blocks
        text = f"{choice.home.file}: a fit needs movement. Add its file, or say where it is."
        choice.ask(Question("map", text, "NAME", "position"))


def _arrays(choice: Choice) -> list[str]:
    arrays: list[tuple[int, str]] = []
    for contents in choice.files:
        entries, prefix = contents.entries, f"{contents.file}:" * (len(choice.files) > 1)
        if contents.headless and entries:
            rows = entries[0].shape[0]
            arrays.append((rows, f"{contents.file} ({rows:,} × {len(entries):,})"))
        elif [entry.name for entry in entries] == [PurePath(contents.file).stem]:
            arrays.append((prod(entries[0].shape), f"{contents.file} ({entries[0].size_text})"))
        else:
            arrays += [(prod(entry.shape), prefix + entry.described) for entry in entries]
    if len(arrays) > MAX_ARRAYS_SHOWN:  # settings must not crowd out the data
        arrays.sort(key=lambda array: -array[0])
    return [text for _, text in arrays]
