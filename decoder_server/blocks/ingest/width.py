"""The width of a file's bins: stated, implied by its rates, shown by its times, or asked for."""

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.blocks.ingest.choose import Choice
from decoder_server.blocks.ingest.clocks import typical_step
from decoder_server.blocks.ingest.names import unit_of
from decoder_server.blocks.ingest.neural import Neural
from decoder_server.blocks.ingest.values import quantum
from decoder_server.blocks.options import SECONDS
from decoder_server.blocks.questions import Question
from decoder_server.errors import UserError

TRIAL_WIDTH_S = 0.02  # stands in while the width is being asked for
_RATE_STEPS_HZ = (4, 1000)  # counts that are all even are no rates in bins of half a second


def stated_width_s(choice: Choice) -> float | None:
    if choice.options.file_bin_ms:
        return choice.options.file_bin_ms / 1000
    if (source := choice.fields.get("bin_ms") or choice.fields.get("bin_s")) is None:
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
        _ask(f"{source.place} is {value:g}, which may be milliseconds or seconds.", choice)
        return None
    choice.take(source, f"the bin width, {value * tick_s * 1000:g} ms,")
    return value / (1 / tick_s)


def width_s(neural: Neural, times: list[Array] | None, choice: Choice) -> float:
    options, place = choice.options, neural.source.place
    step, stated = typical_step(times) if times else np.nan, choice.width_s
    settled = choice.home.own or options.file_bin_ms or choice.is_asking("time_unit")
    if stated and abs(step / stated - 1) > 0.1 and not settled:
        _ask(
            f"{place} has bins of {stated * 1000:g} ms by one account, but its times are "
            f"{step * 1000:g} ms apart.",
            choice,
        )
    if stated:
        return stated
    if times and step > 0:
        steps = np.concatenate([np.diff(part) for part in times])
        if not (np.abs(steps / step - 1) < 0.45).mean() > 0.5 or (steps == 0).mean() > 0.05:
            _ask(f"{place}: the times of the rows are not evenly spaced, as bins' are.", choice)
        asked = (options.bin_ms or np.nan) / 1000
        return asked if abs(asked / step - 1) < 0.005 else step
    if implied := _implied_by_rates(neural, choice):
        return implied
    if options.bin_ms:
        return options.bin_ms / 1000
    # Until the counts are known to lie the right way, a clock that would fit cannot be seen to.
    if not choice.is_asking("file_bin_ms") and not (choice.clocks and choice.is_sideways):
        text = f"{place}: the file does not say how wide its bins are, in milliseconds."
        choice.ask(Question("bin_ms", text, "N"))
    return TRIAL_WIDTH_S


def check_assumed_width(rows: int, times: Array, neural: Neural, choice: Choice) -> None:
    """--bin-ms is taken for the file's own width, unless the movement's clock shows another."""
    if not choice.options.bin_ms or choice.is_asking("time_unit"):
        return
    fitting_ms = 1000 * (np.nanmax(times) - np.nanmin(times) + typical_step([times])) / rows
    factor = choice.options.bin_ms / fitting_ms
    if factor > 1.5 and np.isclose(fitting_ms, np.rint(fitting_ms), rtol=0.005):
        lasts = f"last as long as the movement if each is {fitting_ms:.0f} ms"
        _ask(f"{neural.source.place}: its {rows:,} bins {lasts}.", choice)


def _ask(text: str, choice: Choice) -> None:
    choice.ask(Question("file_bin_ms", f"{text} How many milliseconds is a bin?", "N"))


def _implied_by_rates(neural: Neural, choice: Choice) -> float | None:
    """Rates that are all multiples of 20 spikes/s come from bins of 50 ms."""
    options, counts = choice.options, max(neural.parts, key=len)
    if options.as_is or (options.rates and options.bin_ms):
        return None
    step_hz = quantum(counts) or 0.0
    if not _RATE_STEPS_HZ[0] <= step_hz <= _RATE_STEPS_HZ[1] or np.nanmax(counts) < 1.5 * step_hz:
        return None
    width_ms = 1000 / step_hz
    width_ms = round(width_ms) if abs(round(width_ms) / width_ms - 1) < 0.005 else width_ms
    choice.width_s = width_ms / 1000
    choice.note(f"the values are multiples of {step_hz:.4g}, so bins are {width_ms:.4g} ms wide.")
    return choice.width_s
