"""A matrix that is named for the movement may also hold its clock, its trials or its derivative."""

import numpy as np

from decoder_server.blocks.block import MAX_DIMS
from decoder_server.blocks.ingest.choose import Choice
from decoder_server.blocks.ingest.clocks import typical_step
from decoder_server.blocks.ingest.grid import Grid
from decoder_server.blocks.ingest.pairs import find_pairs
from decoder_server.blocks.ingest.values import Kind, is_whole

_MOST_STEADY_ROWS = 1000  # no hand keeps pace with the clock for longer
_UNIT_RATIOS = (1, 1e3, 1e6, 1e-3, 1e-6, 1 / 60, 1 / 86400)
_WIDEST_USUAL_BIN_S = 0.1


def trim_movement(field: str, choice: Choice) -> None:
    source = choice.fields[field]
    numbered = not source.mapped and all(entry.name[-1].isdigit() for entry in source.entries)
    whole = (len(source.entries) == 1 or numbered) and not source.picked
    if not whole or not (grid := choice.grid(source)) or not 1 < len(grid.kinds) <= MAX_DIMS:
        return
    smooth = grid.columns(Kind.SMOOTH)
    aside = [] if _is_steady_hand(grid, choice) else choice.add_clocks(grid)
    if len(smooth) > 1 or not is_whole(grid.head):  # else it may be a slow hand, in pixels
        aside += grid.columns(Kind.NUMBERING)
    if axes := [i for i in range(len(grid.kinds)) if i not in aside]:
        choice.fields[field] = grid.pick(axes)
    if len(smooth) >= 4 and len(pairs := find_pairs([grid])) == 1:
        if field == "position":
            choice.fields[field] = pairs[0].position  # and the rest is spare
        elif not choice.home.own:  # the other half is the position, or else the acceleration
            choice.fields[field] = choice.one_of(field, [pairs[0].position, pairs[0].velocity])
    elif smooth and (odd := [i for i in axes if i not in (*smooth, *grid.columns(Kind.FLAT))]):
        choice.notes.append(
            f"{grid.pick(odd).place} does not look like movement, but was kept as an axis. "
            f"To leave it out, give {choice.answer(field, grid.pick(smooth)).flags}."
        )


def _is_steady_hand(grid: Grid, choice: Choice) -> bool:
    """Whether a column that rises is an axis all the same, as the rows have other times."""
    if len(grid.kinds) > 3 or not (rising := grid.clocks()):
        return False
    column, narrow = grid.head[:, rising[0]], len(grid.kinds) == 2
    timed, by_file = _steps_by_file(grid, choice)
    by_user = _steps_by_user(grid, choice)
    if choice.home.own and (timed or narrow):
        return True
    in_step = timed or ((by_file or by_user) and _has_row_a_bin(grid, choice))
    if in_step and (grid.is_straight or (narrow and grid.rows <= _MOST_STEADY_ROWS)):
        return True
    if is_whole(column) and grid.kinds[rising[0]] is Kind.CLOCK:
        return False  # samples at any rate, or the rows' numbers
    step = typical_step([column])
    if by_file:
        return not _agrees(step, by_file)
    # An option may be a slip, so it does not overrule what is so like a clock.
    plain_clock = not narrow and rising[0] == 0 and step <= _WIDEST_USUAL_BIN_S
    return bool(by_user) and not (plain_clock or _agrees(step, by_user))


def _agrees(step: float, others: list[float]) -> bool:
    return any(abs(step / other / ratio - 1) < 0.1 for other in others for ratio in _UNIT_RATIOS)


def _steps_by_file(grid: Grid, choice: Choice) -> tuple[bool, list[float]]:
    """Whether the rows have a clock, and the time between them by each account, in any unit."""
    clocks = [choice.grid(clock) for clock in choice.clocks if grid.rows in clock.first.shape]
    times = [clock.head[:, 0] for clock in clocks if clock]
    times += [grid.source.first.clock()] if grid.source.first.clock else []
    steps = [typical_step([time]) for time in times]
    timed = bool(clocks or times)
    if _has_row_a_bin(grid, choice):
        widths = (choice.grid(choice.fields[f]) for f in ("bin_s", "bin_ms") if f in choice.fields)
        steps += [float(np.max(width.head)) for width in widths if width]
    # A step of 1 may only number the rows, and a large one counts samples.
    return timed, [step for step in steps if 0 < step <= 200 and step != 1]


def _steps_by_user(grid: Grid, choice: Choice) -> list[float]:
    options = choice.options
    if options.kinematics_hz:
        return [1 / options.kinematics_hz]
    width_ms = options.file_bin_ms or options.bin_ms
    return [width_ms / 1000] if width_ms and _has_row_a_bin(grid, choice) else []


def _has_row_a_bin(grid: Grid, choice: Choice) -> bool:
    counts = choice.fields.get("counts")
    return counts is not None and grid.rows in counts.first.shape
