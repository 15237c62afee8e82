"""Spikes that are listed one to a row, as a train for each unit."""

from dataclasses import replace

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.blocks.contents import as_text, split_by
from decoder_server.blocks.ingest.choose import Choice
from decoder_server.blocks.ingest.clocks import numbers, row_name
from decoder_server.blocks.ingest.names import natural
from decoder_server.blocks.ingest.neural import Neural, Trains, of_trains
from decoder_server.blocks.ingest.sources import Source
from decoder_server.errors import UserError


def read_spike_rows(choice: Choice) -> Neural:
    source, unit = choice.fields["spike_time"], choice.fields["unit"]
    if len(columns := _columns(source)) > 1:
        raise UserError(
            f"{source.place} has {len(columns)} columns. Pick the one with the times, "
            f"counted from 1: --map 'spike_time={source.first.name}[COLUMN]'."
        )
    times, ids = numbers(columns[0], source).astype(float), _columns(unit)
    unknown = [column == "" if column.dtype.kind == "U" else column != column for column in ids]
    bad = ~np.isfinite(times) | np.any(unknown, axis=0)
    if bad.any() and not choice.options.skip_bad:
        raise UserError(
            f"{source.first.file}: the spike at {row_name(source, int(bad.argmax()))} lacks its "
            f"time or its unit. Fill it in, or leave such rows out with --skip-bad."
        )
    if bad.any():
        choice.note(f"left out {bad.sum():,} spikes without a time or a unit.")
    names, channel = _channels([column[~bad] for column in ids])
    times = times[~bad]
    choice.take(unit, "each spike's unit")
    if column := choice.beside(source.first, "trial"):
        keys, index = np.unique(np.ravel(column.load())[~bad], return_inverse=True)
        rows = split_by(np.arange(len(times)), index, len(keys))
        spans = np.array([[times[r].min(), times[r].max()] for r in rows])
        if np.sum(spans[:, 1] - spans[:, 0]) > 1.3 * np.ptp(times):  # each trial has its own zero
            each = [split_by(times[r], channel[r], len(names)) for r in rows]
            parts = [Trains(trains, np.arange(len(names))) for trains in each]
            return Neural(source, parts, True, True, names, keys)
    trains = split_by(times, channel, len(names))
    return replace(of_trains(replace(source, picked=None), trains, names), source=source)


def _columns(source: Source) -> list[Array]:
    columns: list[Array] = []
    for entry in source.entries:
        values = np.asarray(entry.load())
        if entry.is_vector:
            columns.append(values.ravel())
        else:
            lying = values if len(values) < values.shape[1] else values.T
            columns += list(lying[source.kept(len(lying))])
    return columns


def _channels(ids: list[Array]) -> tuple[Array, Array]:
    """The distinct units in natural order, and each spike's index into them."""
    code = np.zeros(len(ids[0]), np.int64)
    for column in ids:
        kinds, index = np.unique(column, return_inverse=True)
        code = code * len(kinds) + index
    _, first, index = np.unique(code, return_index=True, return_inverse=True)
    names = np.array(["_".join(id) for id in zip(*(as_text(c[first]) for c in ids), strict=True)])
    order = np.array(sorted(range(len(names)), key=lambda i: natural(names[i])), int)
    return names[order], np.argsort(order)[index]
