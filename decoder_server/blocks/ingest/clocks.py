"""Times in seconds, whatever unit a file keeps them in."""

from datetime import UTC, datetime
from math import prod

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.blocks.formats.table.cells import is_number
from decoder_server.blocks.ingest.choose import Choice
from decoder_server.blocks.ingest.grid import is_numeric, peek
from decoder_server.blocks.ingest.names import is_sampling_rate, unit_of
from decoder_server.blocks.ingest.sources import Source
from decoder_server.blocks.options import SECONDS, ReadOptions
from decoder_server.blocks.questions import Answer, Question
from decoder_server.errors import UserError

_UNIT_NAMES = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds"}
COMMON_TICKS_S = {"s": 1.0, "ms": 1e-3, "30000Hz": 1 / 30000, "us": 1e-6}
_USUAL_STEP_S = 0.02
PLAIN_STEP_S = 0.5  # bins and samples are closer than this, so a larger step is in doubt


def stated_tick_s(source: Source, choice: Choice) -> float | None:
    """Seconds in one unit of the source, if its name, the user or its format says."""
    named = None if source.guessed and source.picked else SECONDS.get(unit_of(source.first))
    if source.first.file.lower().endswith(".nwb"):  # its seconds are a rule, which files break
        return choice.options.tick_s or named
    return (
        named or choice.options.tick_s or (1.0 if choice.home.own and not source.guessed else None)
    )


def stated_rates_hz(choice: Choice) -> list[tuple[float, Source]]:
    """Single numbers named like a sampling rate. Only a fit with the times says whose each is."""
    named = [e for e in choice.entries if prod(e.shape) == 1 and is_sampling_rate(e)]
    values = [(peek(entry), Source((entry,))) for entry in named]
    return [(float(v.item()), source) for v, source in values if is_numeric(v) and v.item() > 0]


def in_another_unit(source: Source, tick_s: float, choice: Choice) -> float:
    """Spikes may be in samples and the hand in seconds, but there is one --time-unit."""
    unit = _UNIT_NAMES[tick_s]
    text = f"{source.place} is in {unit}: in any other unit it would not fit the recording."
    if text not in choice.notes:
        choice.notes.append(text)
    return tick_s


def ask_for_time_unit(
    source: Source, why: str, likely: list[str], choice: Choice, shown: bool = False
) -> float:
    """Only units that fit are named, and the first is tried meanwhile.

    `shown` says that another clock bears them out, so that the command to copy may have them.
    """
    text = f"{source.place} may be in milliseconds or samples rather than seconds: {why}."
    answers = tuple(Answer("it then ends with the rest", {"time_unit": unit}) for unit in likely)
    if shown:
        choice.ask(Question("time_unit", text, choices=answers))
    else:
        flags = " or ".join(answer.flags for answer in answers)
        text += f" What would fit is {flags}, or the rig's own sampling rate."
        choice.ask(Question("time_unit", text, "UNIT"))
    choice.trial_tick_s = choice.trial_tick_s or ReadOptions(time_unit=likely[0]).tick_s
    return choice.trial_tick_s or 1.0


def fitting_tick_s(
    last: float, tick_s: float | None, source: Source, choice: Choice
) -> float | None:
    """`tick_s`, unless the times would be far too long or short for the recording, and end
    with it in seconds or in milliseconds."""
    if not choice.end_s or 0.1 < last * (tick_s or 1.0) / choice.end_s < 10:
        return tick_s
    fits = [other for other in (1.0, 1e-3) if 0.5 < last * other / choice.end_s < 1.5]
    return in_another_unit(source, fits[0], choice) if fits else tick_s


def clock_parts(parts: list[Array], source: Source, choice: Choice) -> list[Array]:
    """A clock's values as numbers, a vector for each part of the recording."""
    if len(parts) == 1 and (clock := _wall_clock(parts[0].ravel())) is not None:
        return [clock]
    parts = [numbers(part, source).astype(float).ravel() for part in parts]
    if source.first.lines is not None and not choice.options.skip_bad:
        check_timed(np.concatenate(parts), source)
    back = np.concatenate([np.diff(part) for part in parts]) < 0
    if back.sum() > len(back) * 0.4 and not choice.home.own:
        raise UserError(
            f"{source.place} goes back at {row_name(source, int(back.argmax()) + 1)}, and often "
            f"after. Sort the rows by time."
        )
    return [np.where(np.isfinite(part), part, np.nan) for part in parts]


def clock_tick_s(
    parts: list[Array], stated: float | None, source: Source, choice: Choice
) -> float | None:
    """Seconds in one unit of a clock of bins or samples, or None if nothing settles it."""
    options, step = choice.options, typical_step(parts)
    if not step >= PLAIN_STEP_S:
        too_fast = stated and stated == options.tick_s != 1 and step * stated < 5e-4
        return in_another_unit(source, 1.0, choice) if too_fast else stated or 1.0
    last = max(float(np.nanmax(part)) for part in parts if len(part))
    if (fitting := fitting_tick_s(last, stated, source, choice)) and step * fitting <= 10:
        return fitting
    # With --bin-ms 20, a step of 1 may be a row's number or a millisecond.
    sample_s = 1 / options.kinematics_hz if options.kinematics_hz else None
    for width_s in (choice.width_s, sample_s, options.bin_ms and options.bin_ms / 1000):
        for tick_s in (1.0, 1e-3, 1e-6) if width_s else ():
            if np.isclose(step * tick_s, width_s or 0, rtol=0.01, atol=0):
                return tick_s if tick_s == 1 else in_another_unit(source, tick_s, choice)
    return None


def ask_for_clock_unit(parts: list[Array], source: Source, choice: Choice) -> float:
    step = typical_step(parts)
    numbered = " (if it only numbers the bins, give --map time=none)" * (step == 1)
    likely = [unit for unit, tick_s in COMMON_TICKS_S.items() if 9e-4 < step * tick_s <= 2]
    likely.sort(key=lambda unit: abs(np.log(step * COMMON_TICKS_S[unit] / _USUAL_STEP_S)))
    why = f"it goes up by {step:g} a row{numbered}"
    return ask_for_time_unit(source, why, likely or ["ms"], choice)


def check_timed(times: Array, source: Source) -> None:
    for row in np.flatnonzero(~np.isfinite(times))[:1]:
        raise UserError(
            f"{source.place} has no time at {row_name(source, row)}. "
            f"Fill it in, or leave such rows out with --skip-bad."
        )


def _wall_clock(cells: Array) -> Array | None:
    """Seconds from text like 2024-03-25 14:30:00.02, or like 14:30:00.02."""
    if cells.dtype.kind != "U" or not all(":" in cell for cell in cells.tolist()):
        return None
    clocks = (cell.removeprefix("0 days ") for cell in cells.tolist())  # as pandas writes a span
    texts = (f"1970-01-01T{clock}" if clock.index(":") == 2 else clock for clock in clocks)
    try:
        moments = [datetime.fromisoformat(text) for text in texts]
    except ValueError:
        return None
    return np.array([moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() for moment in moments])


def typical_step(parts: list[Array]) -> float:
    """The step between rows, averaged over jitter and rounding but not over gaps; NaN if none."""
    steps = np.concatenate([np.diff(part) for part in parts])
    if not len(steps := steps[steps > 0]):
        return np.nan
    middle = np.quantile(steps, 0.4, method="lower")
    near = steps[np.abs(steps - middle) < 0.45 * middle]
    mean = float(near.mean())
    # The roundest number that the jitter allows, as a decoder wants its own width exactly.
    error = max(float(np.ptp(near)) / len(near) ** 0.75, mean * 1e-7)
    rounded = (float(f"{mean:.{digits}g}") for digits in range(2, 9))
    return next((value for value in rounded if abs(value - mean) <= error), mean)


def numbers(values: Array, source: Source) -> Array:
    values = np.asarray(values)
    if values.dtype.kind not in "buif" and values.size:
        cells = [str(cell) for cell in values.flat[:100_000].tolist()]
        at = next((i for i, cell in enumerate(cells) if cell and not is_number(cell)), 0)
        row = row_name(source, at * len(np.atleast_1d(values)) // values.size)
        raise UserError(
            f"{source.place}: {row} holds {cells[at][:30]!r} where numbers are needed. "
            f"Mend it, or name another source with --map FIELD=SOURCE."
        )
    return values if values.size else np.zeros(values.shape)


def row_name(source: Source, row: int) -> str:
    lines = source.first.lines
    return f"row {row + 1:,}" if lines is None or row >= len(lines) else f"line {lines[row]}"
