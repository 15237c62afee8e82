"""Which of a file's clocks times an array's rows."""

from itertools import takewhile

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.blocks.ingest.choose import Choice
from decoder_server.blocks.ingest.clocks import (
    ask_for_clock_unit,
    clock_parts,
    clock_tick_s,
    stated_tick_s,
    typical_step,
)
from decoder_server.blocks.ingest.neural import Neural
from decoder_server.blocks.ingest.signals import Misfit, load_parts
from decoder_server.blocks.ingest.sources import Source
from decoder_server.errors import UserError


def find_times(
    source: Source, lengths: list[int], neural: Neural, choice: Choice, of_counts: bool = False
) -> list[Array] | None:
    """The seconds of a source's rows in each part, if the file has them. NaN is a lost time."""
    entry, field = source.first, "time" if of_counts else "kinematics_time"
    if entry.clock and field not in choice.fields:
        if len(clock := entry.clock()) != lengths[0]:
            raise Misfit(f"{source.place} has {len(clock):,} times for {lengths[0]:,} rows.")
        best, parts, stated = source, [clock], choice.options.tick_s or 1.0
    elif found := _best_clock(source, lengths, field, neural, choice):
        best, parts = found[0], clock_parts(found[1], found[0], choice)
        stated = stated_tick_s(best, choice) or 0.0
    else:
        return None
    tick_s = clock_tick_s(parts, stated or None, best, choice)
    # Seconds inside the counts or the movement do not yield to --bin-ms, which may be a slip.
    inside = of_counts and best.picked and tick_s == 1 and not choice.width_s
    sure = not best.guessed or (inside and 9e-4 < typical_step(parts) < 0.5)
    if not (sure or _is_trusted(parts, tick_s, of_counts, lengths, neural, choice)):
        return None
    if not entry.clock and not (best.first in choice.used and not best.picked):
        choice.take(best, "time" if of_counts or entry.column else f"the times of {source.name}")
    tick_s = tick_s or ask_for_clock_unit(parts, best, choice)
    return [part / (1 / tick_s) for part in parts]


def is_in_step(lengths: list[int], neural: Neural) -> bool:
    """Whether there is a row for each bin."""
    return not neural.spikes and lengths == [len(part) for part in neural.parts]


def _is_trusted(
    parts: list[Array],
    tick_s: float | None,
    of_counts: bool,
    lengths: list[int],
    neural: Neural,
    choice: Choice,
) -> bool:
    """A rising column with no name may only number the rows, and yields to what is stated."""
    options, step = choice.options, typical_step(parts)
    if not of_counts:
        untimed = is_in_step(lengths, neural) or options.kinematics_hz or step == 1
        return tick_s is not None or not untimed
    if tick_s is None:
        return step != 1 and not (choice.width_s or options.bin_ms)
    if choice.width_s:
        return abs(step * tick_s / choice.width_s - 1) < 0.1
    summed = (options.bin_ms or 0) / 1000 / (step * tick_s)
    return abs(summed - round(summed)) < 0.01 and (step * tick_s > 9e-4)


def _best_clock(
    source: Source, lengths: list[int], field: str, neural: Neural, choice: Choice
) -> tuple[Source, list[Array]] | None:
    found = []
    for clock in _clocks_for(source, lengths, field, neural, choice):
        try:
            parts = [part.ravel() for part in load_parts("time", clock, neural, choice)]
        except Misfit:
            continue
        spare = {len(part) - n for part, n in zip(parts, lengths, strict=True) if n}
        if spare == {0} or (field == "time" and spare == {1}):  # one more: the edges of the bins
            found.append((clock, [p[len(p) - n :] for p, n in zip(parts, lengths, strict=True)]))
    if not found:
        if field == "time" and (mapped := choice.fields.get(field)) and not choice.is_sideways:
            raise UserError(f"{mapped.place} does not have a time for each row of {source.name}.")
        return None
    kinships = [_kinship(clock, parts, source) for clock, parts in found]
    tied = [item for item, kinship in zip(found, kinships, strict=True) if kinship == max(kinships)]
    best, parts = tied[0]
    rivals = [c for c, p in tied[1:] if not _same_clock(np.concatenate(parts), np.concatenate(p))]
    return choice.one_of(field, [best, *rivals]), parts


def _clocks_for(
    source: Source, lengths: list[int], field: str, neural: Neural, choice: Choice
) -> list[Source]:
    if field in choice.options.map:
        return [choice.fields[field]] if field in choice.fields else []
    entry, options = source.first, choice.options
    clocks = [choice.fields["time"]] if "time" in choice.fields else []
    clocks += [] if "time" in options.map and not clocks else choice.clocks
    if field == "time":  # if nothing else gives a width, a row a bin in another file may
        widthless = not (choice.width_s or options.bin_ms)
        return [clock for clock in clocks if clock.first.file == entry.file or widthless]
    alone = {contents.file for contents in choice.files if len(contents.entries) == 1}
    clocks = [c for c in clocks if c.first.file == entry.file or c.first.file in alone]
    moves = source in (choice.fields.get("position"), choice.fields.get("velocity"))
    needed = moves and not is_in_step(lengths, neural)
    inside = [clock for clock in clocks if clock.first is entry and clock.picked]
    return [c for c in clocks if not c.guessed or needed or c in inside or c.first in choice.used]


def _kinship(clock: Source, parts: list[Array], source: Source) -> tuple[int, ...]:
    """The higher, the surer that a clock belongs to a source."""
    letters = zip(clock.name.lower(), source.name.lower(), strict=False)
    shared = len(list(takewhile(lambda pair: pair[0] == pair[1], letters)))
    shared -= len(source.first.group)
    numbers_rows = clock.guessed and typical_step(parts) == 1
    return (
        clock.mapped,
        clock.first.file == source.first.file,
        not numbers_rows,
        clock.first is source.first,
        not clock.guessed,
        clock.first.group == source.first.group,
        shared * (shared > 2),
        clock.name.lower().rpartition(".")[2] in ("time", "t"),
    )


def _same_clock(a: Array, b: Array) -> bool:
    """One may be in milliseconds where the other is in seconds."""
    if "U" in (a.dtype.kind, b.dtype.kind):
        return False
    return any(np.allclose(np.diff(a), factor * np.diff(b)) for factor in (1, 1e3, 1e-3))
