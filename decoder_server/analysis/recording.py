"""A block as rates on a clock, so that any window of time can be averaged."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import ceil

import numpy as np
from scipy import sparse

from decoder_server.analysis.findings import Findings
from decoder_server.analysis.lags import rows_at
from decoder_server.analysis.signals import batches, low_pass
from decoder_server.analysis.sphere import ratio
from decoder_server.blocks.block import Array, Block
from decoder_server.decoding.fitting.bounds import measure_guard
from decoder_server.decoding.fitting.channels import chunks

BREAK_BINS = 100_000  # stands for a gap of unknown length: no window or lag reaches across it
LARGEST = 1e30  # a larger number is damage, and its square would overflow
MIN_COVER = 0.75  # the share of a window that must have been recorded
ARTIFACT_EXCURSION = 1 / 3  # of the guard's bound: the mean channel is 2 standard deviations off
MIN_WITNESSES = 8  # fewer channels may leap together by chance


@dataclass(frozen=True, eq=False)
class Recording:
    """Times are ticks: the row whose clock is c covers the ticks from c to c + 1."""

    block: Block
    rates: Array  # T × N, in spikes/s
    clock: Array  # T rising bin numbers
    velocity: Array | None  # T × D, NaN where unknown

    @cached_property
    def signed(self) -> Array:
        """N flags for the channels that go below zero, and so have no square root."""
        return np.asarray(self.rates.min(axis=0) < 0)

    @cached_property
    def has_velocity(self) -> Array:
        assert self.velocity is not None
        return np.asarray(np.isfinite(self.velocity).all(axis=1))

    def windows(self, starts: Array, stops: Array, usable: Array | None = None) -> sparse.csr_array:
        """K × T weights that average over K windows; a row of zeros where too little is there."""
        starts, stops = np.ravel(starts)[:, None], np.ravel(stops)[:, None]
        ticks = np.floor(starts).astype(np.int64) + np.arange(ceil((stops - starts).max()) + 1)
        rows = rows_at(self.clock, ticks)
        share = np.clip(np.minimum(stops, ticks + 1) - np.maximum(starts, ticks), 0, None)
        share *= (rows >= 0) if usable is None else (rows >= 0) & usable[rows]
        cover = share.sum(axis=1, keepdims=True)
        share = ratio(share, cover) * (cover >= MIN_COVER * (stops - starts))
        kept = np.nonzero(share)
        return sparse.csr_array((share[kept], (kept[0], rows[kept])), (len(rows), len(self.clock)))

    def smoothed(self, values: Array) -> Array:
        """T × N values, low-passed within each unbroken run of known rows; zero where unknown."""
        known = np.asarray(np.isfinite(values).all(axis=1))
        cuts = np.flatnonzero((np.diff(self.clock) > 1) | np.diff(known)) + 1
        result, columns = np.zeros(values.shape), batches(np.arange(values.shape[1]))
        for start, stop in pairwise([0, *cuts.tolist(), len(values)]):
            for some in columns if known[start] else ():
                result[start:stop, some] = low_pass(values[start:stop, some], self.block.bin_s)
        return result


def covered(windows: sparse.csr_array) -> Array:
    """K flags for the windows that were recorded."""
    return np.asarray(windows.sum(axis=1) > 0.5)


def read_rates(block: Block, findings: Findings) -> Recording:
    rates = block.counts.astype(float)
    if (damaged := ~(np.abs(rates) < LARGEST)).any():
        findings.note(f"{damaged.sum():,} counts are not finite; each took its channel's mean.")
        rates[damaged] = 0
        rates = np.where(damaged, ratio(rates.sum(axis=0), (~damaged).sum(axis=0)), rates)
    _blank_artifacts(rates, findings)
    rates /= block.bin_s
    velocity = block.movement
    if velocity is not None:
        velocity = np.where(np.abs(velocity) < LARGEST, velocity, np.nan)
    return Recording(block, rates, clock_of(block), velocity)


def _blank_artifacts(counts: Array, findings: Findings) -> None:
    """A few such bins would otherwise set the error bars, and tune silent channels."""
    guard = measure_guard(counts, sqrt=False)
    if np.count_nonzero(guard.bound) < MIN_WITNESSES:
        return
    common = np.concatenate([guard.common(counts[rows]) for rows in chunks(counts)])
    artifacts = common > max(guard.common_limit, ARTIFACT_EXCURSION)
    if artifacts.any():
        counts[artifacts] = guard.center
        findings.note(
            f"{artifacts.sum():,} bins are artifacts, in which most channels leap at once; "
            "each took its channel's mean."
        )


def clock_of(block: Block) -> Array:
    steps = np.diff(block.seq)
    broken = steps < 0
    if block.time is None and block.trial is not None:
        # With no clock, trials that abut may have been cut from anywhere.
        broken |= (np.diff(block.trial) != 0) & (block.trial[1:] >= 0) & (block.trial[:-1] >= 0)
    return np.concatenate([[0], np.cumsum(np.where(broken, BREAK_BINS, steps).clip(1, BREAK_BINS))])
