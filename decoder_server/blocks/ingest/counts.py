"""Make sure that a block's counts are counts: no rates, no holes, and the width asked for."""

import re
from dataclasses import replace

import numpy as np

from decoder_server.blocks.block import Block
from decoder_server.blocks.contents import compact, listing
from decoder_server.blocks.ingest.binning import merged, widen
from decoder_server.blocks.ingest.choose import Choice
from decoder_server.blocks.ingest.clocks import row_name
from decoder_server.blocks.ingest.names import steps, unit_of
from decoder_server.blocks.ingest.sources import Source
from decoder_server.blocks.ingest.values import Kind, kind_of, quantum
from decoder_server.blocks.questions import Answer, Question
from decoder_server.errors import UserError


def without_holes(block: Block, source: Source, choice: Choice) -> Block:
    """Drop channels that are never known, and make a gap of each bin with an unknown count."""
    if block.counts.dtype.kind != "f" or (known := np.isfinite(block.counts)).all():
        return block
    if not (live := known.any(axis=0)).any():
        raise UserError(f"{source.place} has no numbers. Name others with --map counts=NAME.")
    if not live.all():
        names = np.array(block.channel_names)
        choice.note(f"left out channels that have no values: {listing(names[~live].tolist())}.")
        block = replace(block, counts=block.counts[:, live], channels=names[live])
        known = known[:, live]
    whole = np.asarray(known.all(axis=1))
    partial = ~whole & known.any(axis=1)
    strict = source.first.column and not choice.home.own
    if partial.any() and not choice.options.skip_bad and (strict or partial.sum() > whole.sum()):
        row = int(partial.argmax())
        channel = int(np.flatnonzero(live)[known[row].argmin()])
        raise UserError(
            f"{source.first.file}: {_cell_name(source, row, channel)} has no number (rows that "
            f"lack one: {partial.sum():,}). Fill it in, or make such rows gaps with --skip-bad."
        )
    if not whole.all():
        where = row_name(source, int(whole.argmin()))
        choice.note(f"{(~whole).sum():,} bins with unknown counts are gaps, the first at {where}.")
        block = replace(block.take(whole), unknown_rows=tuple(np.flatnonzero(~whole).tolist()))
    return replace(block, counts=compact(block.counts))


def without_invalid(block: Block, centre_s: float, choice: Choice) -> Block:
    """Make a gap of each bin that overlaps a time which the file marks as invalid."""
    if choice.home.invalid is None or block.time is None:
        return block
    starts, stops = merged(choice.home.invalid).T
    middles, half_s = block.time + centre_s, block.bin_s * 0.499
    begun = np.searchsorted(starts, middles + half_s)
    valid = begun == np.searchsorted(stops, middles - half_s)
    if valid.all():
        return block
    choice.note(f"{(~valid).sum():,} bins lie in invalid_times, and are gaps.")
    return block.take(valid)


def as_counts(block: Block, source: Source, choice: Choice, assumed_width: bool) -> Block:
    options, step = choice.options, quantum(block.counts) or 0.0
    if options.rates or (unit_of(source.first) == "hz" and not options.as_is):
        return _from_rates(block, step, choice)
    if options.as_is or choice.home.own:  # the block layout may hold any feature
        if not (options.as_is or choice.home.versioned) and step > 2 and step * block.bin_s > 0.98:
            choice.note(f"counts are multiples of {step:.4g}. If they are spikes/s, give --rates.")
        return block
    open_width = choice.is_asking("bin_ms", "file_bin_ms", "time_unit")
    if abs(step - 1) > 0.05 and (abs(step * block.bin_s - 1) < 0.02 or (open_width and step > 1)):
        return _from_rates(block, step, choice)
    if step < 0.5 and not open_width and abs(step * block.bin_s * 1000 - 1) < 0.02:
        choice.note("the values are spikes/ms, and were multiplied by the bin width.")
        return replace(block, counts=compact(np.rint(block.counts / step)))
    if why := _unlike_counts(block, source, step):
        _ask_what_they_are(block, source, why, choice)
        return block
    means = block.counts.mean(axis=0)
    if (rate := means.mean() / block.bin_s) > 500:
        choice.note(f"the counts average {rate:,.0f} spikes/s. If they are rates, give --rates.")
    expected_pairs = (means**2).sum() / 2 * len(block)
    sparse = block.counts.max() <= 1 and means.mean() < 0.1 and expected_pairs > 20
    if assumed_width and sparse and block.bin_s >= 0.01:
        text = (
            f"{source.place} never has two spikes in a bin, so its own bins are narrow, and will "
            f"be summed. How many milliseconds is each? A raster often takes --file-bin-ms 1."
        )
        choice.ask(Question("file_bin_ms", text, "N"))
        wider = "To how many milliseconds should they be summed? 20 is usual."
        choice.questions = [
            replace(question, text=wider) if question.option == "bin_ms" else question
            for question in sorted(choice.questions, key=lambda q: q.option == "bin_ms")
        ]
    return block


def _from_rates(block: Block, step_hz: float, choice: Choice) -> Block:
    choice.note("the values are spikes/s, and were multiplied by the bin width.")
    counts = block.counts * np.float64(block.bin_s)
    whole = np.rint(counts)
    exact = abs(step_hz * block.bin_s - 1) < 0.02 or np.allclose(counts, whole, rtol=0, atol=1e-3)
    return replace(block, counts=compact(whole) if exact else counts)


def _unlike_counts(block: Block, source: Source, step: float) -> str:
    counts = block.counts
    if counts.dtype.kind != "u" and (odd := (counts < 0) | (counts % 1 != 0)).any():
        row, column = np.unravel_index(odd.argmax(), odd.shape)
        return f"{_cell_name(source, int(row), int(column))} is {counts[row, column]:g}"
    if step >= 4 and counts.max() > step:
        return f"every value is a multiple of {step:g}"
    if not re.search("(?i)rate|^fr(?![a-z])", steps(source.first)[-1]):
        return ""
    # Counts vary from bin to bin by about their mean. Rates that were rounded do not.
    head = counts[:5000].astype(float)
    scatter = np.mean(np.diff(head, axis=0) ** 2) / 2 / head.mean()
    return "" if 0.3 < scatter < 3 and head.mean() < 8 else "its name says so"


def _ask_what_they_are(block: Block, source: Source, why: str, choice: Choice) -> None:
    head = block.counts[:2000, :64].astype(float)
    if rising := [i for i, c in enumerate(head.T) if kind_of(c) in (Kind.CLOCK, Kind.TIMES)]:
        raise UserError(
            f"{source.place} is not counts: {why}, and channel {rising[0] + 1} only rises, as "
            f"times do. Name the channels alone, as in --map 'counts=NAME[FIRST:LAST]'."
        )
    answers = [Answer("keep them, as for band power", {"as_is": True})]
    if block.counts.min() >= 0:
        answers.insert(0, Answer("they are spikes/s", {"rates": True}))
    text = f"{source.place} may be rates rather than counts: {why}."
    choice.ask(Question("rates", text, choices=tuple(answers)))


def _cell_name(source: Source, row: int, channel: int) -> str:
    lines = source.first.lines
    if lines is not None and row < len(lines) and channel < len(source.entries):
        return f"line {lines[row]}, column {source.entries[channel].name}"
    return f"bin {row + 1:,}, channel {channel + 1}"


def at_width(block: Block, choice: Choice) -> Block:
    """Sum the file's bins to those of --bin-ms."""
    factor = (choice.options.bin_ms or block.bin_s * 1000) / 1000 / block.bin_s
    if abs(factor - 1) < 1e-3 or choice.is_asking("file_bin_ms", "time_unit"):
        return block
    if abs(factor / max(round(factor), 1) - 1) > 1e-3:
        raise UserError(
            f"{choice.home.file} has bins of {block.bin_s * 1000:g} ms, which cannot be summed to "
            f"{choice.options.bin_ms:g} ms. Give --bin-ms a multiple of that, or leave it out."
        )
    wide = widen(block, round(factor))
    left = len(block) - len(wide) * round(factor)
    choice.note(
        f"bins of {block.bin_s * 1000:g} ms were summed to {wide.bin_s * 1000:g} ms"
        + (f"; {left:,} that fill no whole bin were left out." if left else ".")
    )
    return replace(wide, unknown_rows=())
