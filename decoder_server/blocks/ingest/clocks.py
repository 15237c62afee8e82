"""Times in seconds, and the width of a file's bins."""

from datetime import UTC, datetime

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.blocks.formats.table.cells import is_number
from decoder_server.blocks.ingest.choose import Choice
from decoder_server.blocks.ingest.names import unit_of
from decoder_server.blocks.ingest.sources import Source
from decoder_server.blocks.options import SECONDS
from decoder_server.errors import UserError


def stated_tick_s(source: Source, choice: Choice) -> float | None:
    """Seconds in one unit of the source, if its name, the user or its format says."""
    stated = SECONDS.get(unit_of(source.first)) or choice.options.tick_s
    if choice.options.tick_s and source.first.file.lower().endswith(".nwb"):
        return choice.options.tick_s
    return stated or (1.0 if choice.home.own else None)


def as_seconds_after_all(source: Source, choice: Choice) -> float:
    """Spikes may be in samples and the hand in seconds, but there is one --time-unit."""
    text = f"{source.place} is in seconds: in {choice.options.time_unit} it would be too fast."
    if text not in choice.notes:
        choice.notes.append(text)
    return 1.0


def unclear_unit(source: Source, why: str) -> UserError:
    return UserError(
        f"{source.place} may be in milliseconds or samples rather than seconds: {why}. "
        f"Say which with --time-unit ms, --time-unit s, or a rate such as --time-unit 30000Hz."
    )


def in_seconds(parts: list[Array], source: Source, choice: Choice) -> list[Array]:
    """The times of samples or bins, a vector for each part of the recording."""
    if len(parts) == 1 and (clock := _wall_clock(parts[0].ravel())) is not None:
        return [clock]
    parts = [numbers(part, source).astype(float).ravel() for part in parts]
    if source.first.lines is not None or len(parts) == 1:
        check_timed(np.concatenate(parts), source)
    back = np.concatenate([np.diff(part) for part in parts]) < 0
    if back.sum() > len(back) * 0.4 and not choice.home.own:
        raise UserError(
            f"{source.place} goes back at {row_name(source, int(back.argmax()) + 1)}, and often "
            f"after. Sort the rows by time, or read them as they are with --map time=none."
        )
    tick_s, step = stated_tick_s(source, choice), typical_step(parts)
    if tick_s and step < 0.5 and step * tick_s < 1e-4 <= step and not unit_of(source.first):
        tick_s = as_seconds_after_all(source, choice)
    if tick_s is None and step >= 0.5:
        width_ms = choice.options.file_bin_ms or choice.options.bin_ms or np.nan
        if not np.isclose([width_ms, width_ms / 1000], step, rtol=0.01).any():
            numbered = " (if it numbers the bins, give --map time=none)" * (step == 1)
            raise unclear_unit(source, f"it goes up by {step:g} a row{numbered}")
        tick_s = 1e-3 if np.isclose(width_ms, step, rtol=0.01) else 1.0
    return [part / (1 / tick_s) for part in parts] if tick_s else parts


def check_timed(times: Array, source: Source) -> None:
    for row in np.flatnonzero(~np.isfinite(times))[:1]:
        skip = " leave such rows out with --skip-bad," * bool(source.first.column)
        raise UserError(
            f"{source.place} has no time at {row_name(source, row)}. "
            f"Fill it in,{skip} or read the rows in order with --map time=none."
        )


def _wall_clock(cells: Array) -> Array | None:
    """Seconds from text like 2024-03-25 14:30:00.02, or like 14:30:00.02."""
    if cells.dtype.kind != "U" or not all(":" in cell for cell in cells.tolist()):
        return None
    texts = (f"1970-01-01T{cell}" if cell.index(":") == 2 else cell for cell in cells.tolist())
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


def file_bin_s(choice: Choice, times: list[Array] | None, counts: Source) -> float:
    """The width of the file's bins, from what it states, its times, or the user."""
    options, stated = choice.options, _stated_bin_s(choice)
    step = typical_step(times) if times else np.nan
    width = options.file_bin_ms / 1000 if options.file_bin_ms else stated
    if width and abs(step / width - 1) > 0.1 and not (choice.home.own or options.file_bin_ms):
        raise UserError(
            f"{counts.place} has bins of {width * 1000:g} ms by one account, but its times are "
            f"{step * 1000:g} ms apart. Give the true width with --file-bin-ms N."
        )
    if width:
        return width
    if times and step > 0:
        steps = np.concatenate([np.diff(part) for part in times])
        if not (np.abs(steps / step - 1) < 0.45).mean() > 0.5 or (steps == 0).mean() > 0.05:
            raise UserError(
                f"{counts.place}: the times of the rows are not evenly spaced, as those of bins "
                f"are. Give their width with --file-bin-ms N, or name others with --map time=NAME."
            )
        asked = (options.bin_ms or np.nan) / 1000
        return asked if abs(asked / step - 1) < 0.005 else step
    if options.bin_ms:
        return options.bin_ms / 1000
    raise UserError(
        f"{counts.place}: the file does not say how wide its bins are. "
        f"Give the width with --bin-ms N, or name their times with --map time=NAME."
    )


def _stated_bin_s(choice: Choice) -> float | None:
    source = choice.fields.get("bin_ms") or choice.fields.get("bin_s")
    if source is None or choice.options.file_bin_ms:
        return None
    loaded = source.first.load()
    values = np.concatenate([np.ravel(p) for p in loaded]) if source.first.ragged else loaded
    values = np.unique(values)
    if values.size != 1 or values.dtype.kind not in "uif" or not values[0] > 0:
        if source.mapped or choice.home.own:
            raise UserError(f"{source.place} must be one number, the width of a bin.")
        return None
    value = float(str(values[0]))  # a float32 is the decimal that was typed
    tick_s = 1e-3 if "bin_ms" in choice.fields else SECONDS.get(unit_of(source.first))
    if tick_s is None and (value < 1 or value > 10 or value == choice.options.bin_ms):
        tick_s = 1.0 if value < 1 else 1e-3
    if (tick_s := tick_s or choice.options.tick_s) is None:
        raise UserError(
            f"{source.place} is {value:g}, which may be milliseconds or seconds. "
            f"Give the width with --file-bin-ms {value:g} if it is milliseconds."
        )
    choice.take(source, f"the bin width, {value * tick_s * 1000:g} ms,")
    return value / (1 / tick_s)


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
