"""Packets of voltage in, bins of features out."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController  # type: ignore[import-untyped]

from decoder_server.blocks.block import Array
from decoder_server.rigs.voltage import kernel, workspace
from decoder_server.rigs.voltage.options import Signal, VoltageOptions
from decoder_server.rigs.voltage.recipe import Recipe

THREAD_VALUES = 600_000  # samples × channels: with less to do, a thread is not worth waking
BATCH_FRAMES = 20
MAX_THREADS = 8


class Features(NamedTuple):
    seq: int  # bin k holds the samples from k widths up to k + 1 widths
    values: Array  # N crossings, and then N of power if it is asked for


class Extractor:
    """Causal, and the same to the bit however its samples are cut into packets."""

    def __init__(
        self, recipe: Recipe, signal: Signal, dtype: np.dtype[Any], threads: int | None = None
    ) -> None:
        self.recipe, options = recipe, recipe.options
        self._dtype = _kernel_type(dtype)
        width = Fraction(signal.rate_hz * options.bin_ms / 1000).limit_denominator(1000)
        self._bin_frames = max(min(round(options.bin_ms), width // workspace.STUCK_SAMPLES), 1)
        # Samples in a frame, as a ratio of integers, so that no rounding adds up.
        self._over, self._under = (width / self._bin_frames).as_integer_ratio()
        frame_samples = -(-self._over // self._under)

        self._threads = threads or min(max(_cores() // 2, 2), _cores(), MAX_THREADS)
        self._work = workspace.work(recipe, signal, BATCH_FRAMES, frame_samples)
        self._totals = workspace.totals(recipe)
        self._constants = workspace.constants(recipe, signal, self._dtype, frame_samples)
        self._fields = tuple(self._work), tuple(self._totals), tuple(self._constants)
        self._spans = options.spans(recipe.n_channels)
        self._frame_values = frame_samples * recipe.n_channels
        self._count_type = np.uint8 if options.bin_ms < 200 else np.uint16
        self._nothing = np.empty((0, recipe.n_channels), self._dtype)
        self._compile()
        self.restart(0)

    @property
    def blanked_frames(self) -> int:
        return int(self._totals.frames[workspace.BLANKED])

    @property
    def muted_frames(self) -> Array:
        """N: in how many frames each channel was stuck, saturated or not finite."""
        return self._totals.muted_frames

    def restart(self, sample: int) -> None:
        """Go on from this sample, after a gap. A bin that is only partly seen is left out."""
        self._frame = self._frame_at(sample - 1) + 1
        self._skip = self._start_of(self._frame) - sample
        self._first_bin = -(-self._frame // self._bin_frames)
        self._pending = self._nothing
        workspace.reset(self._work)
        self._clear()

    def push(self, samples: Array) -> list[Features]:
        """Take the next T × N samples, and give the bins that they complete."""
        if samples.ndim != 2 or samples.shape[1] != self._nothing.shape[1]:
            raise ValueError(f"{samples.shape} is not samples × {self.recipe.n_channels} channels")
        if self._skip:
            samples, self._skip = samples[self._skip :], max(self._skip - len(samples), 0)
        if len(self._pending):
            raw = np.concatenate([self._pending, samples], dtype=self._dtype)
        else:
            raw = np.ascontiguousarray(samples, self._dtype).view()
        raw.flags.writeable = False  # to Numba another type, which would be compiled in mid-stream

        origin, bins = self._start_of(self._frame), []
        last = self._frame_at(origin + len(raw))
        while self._frame < last:
            seq, done = divmod(self._frame, self._bin_frames)
            frames = min(last - self._frame, self._bin_frames - done, BATCH_FRAMES)
            starts = map(self._start_of, range(self._frame, self._frame + frames + 1))
            self._run(raw, np.array([start - origin for start in starts], np.int64))
            self._frame += frames
            if done + frames == self._bin_frames:
                silent = self._totals.frames[workspace.DROPPED] == self._bin_frames
                if seq >= self._first_bin and not silent:
                    bins.append(Features(seq, self._values(seq)))
                self._clear()
        used = self._start_of(last) - origin
        self._pending = raw[used:].copy() if used < len(raw) else self._nothing
        return bins

    def end_of(self, seq: int) -> int:
        """The sample after a bin's last."""
        return self._start_of((seq + 1) * self._bin_frames)

    def bin_at(self, sample: int) -> int:
        return self._frame_at(sample) // self._bin_frames

    def _start_of(self, frame: int) -> int:
        return -(-frame * self._over // self._under)

    def _frame_at(self, sample: int) -> int:
        return sample * self._under // self._over

    def _run(self, raw: Array, edges: Array) -> None:
        frames = len(edges) - 1
        values = frames * self._frame_values
        threads = min(self._threads, max(values // THREAD_VALUES, 1))
        if threads == 1 and not self.recipe.weights:
            kernel.sweep(raw, edges, self._fields)
        else:
            self._run_in_stages(raw, edges, threads)

    def _run_in_stages(self, raw: Array, edges: Array, threads: int) -> None:
        """The reference needs all of a group's channels, so threads and BLAS meet in the middle."""
        work, constants, frames = self._work, self._constants, len(edges) - 1

        def regress(first: int, stop: int) -> None:
            # A product for each frame, all of one shape: BLAS may round another shape otherwise.
            for span, weights in zip(self._spans, self.recipe.weights, strict=False):
                part = np.s_[first:stop, :, span]
                np.matmul(work.filtered[part], weights, out=work.referenced[part])

        tiles = len(work.tiles)
        _share(lambda a, b: kernel.band_pass(raw, edges, work, constants, a, b), tiles, threads)
        if self.recipe.weights:
            with _blas().limit(limits=1):  # its own threads spin while they wait
                _share(regress, frames, threads)
        _share(lambda a, b: kernel.detect(edges, work, constants, a, b), tiles, threads)
        kernel.tally(edges, work, self._totals, constants)

    def _compile(self) -> None:
        """Run every path on no frames, so that Numba compiles, or loads its cache, now."""
        raw, edges = self._nothing.view(), np.zeros(1, np.int64)
        raw.flags.writeable = False
        kernel.sweep(raw, edges, self._fields)
        self._run_in_stages(raw, edges, 1)

    def _values(self, seq: int) -> Array:
        options, totals = self.recipe.options, self._totals
        if not options.power:
            return totals.crossings.astype(self._count_type)
        power = totals.energy / (self.end_of(seq) - self.end_of(seq - 1))
        if options.db:
            power = 10 * np.log10(np.where(power > 0, power, 1))
        return np.concatenate([totals.crossings, power], dtype=np.float32)

    def _clear(self) -> None:
        self._totals.crossings[:] = self._totals.energy[:] = 0
        self._totals.frames[workspace.DROPPED] = 0


def compile_for(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Have the kernel ready for samples of a type. Returns the type that it takes them in."""
    ones = np.ones(1, np.float32)
    recipe = Recipe(VoltageOptions(), 30_000.0, None, ones, -ones, [], {})
    Extractor(recipe, Signal(recipe.rate_hz, ones), dtype)
    return _kernel_type(dtype)


def _kernel_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype(np.int16 if dtype.newbyteorder("=") == np.int16 else np.float32)


def _share(job: Callable[[int, int], None], count: int, threads: int) -> None:
    """Call `job(first, stop)` on equal parts of a range, one of them in this thread."""
    if threads == 1:
        return job(0, count)
    own, *others = pairwise(math.ceil(count * part / threads) for part in range(threads + 1))
    futures = [_pool().submit(job, *part) for part in others]
    job(*own)
    for future in futures:
        future.result()


@cache
def _pool() -> ThreadPoolExecutor:
    """Numba's own pool spins while it waits, which would take a core from the engine."""
    return ThreadPoolExecutor(MAX_THREADS, "extractor")


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
