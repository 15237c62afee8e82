"""Simulated voltage, and the recipe written out plainly in SciPy, for tests and benchmarks."""

import numpy as np
from scipy.signal import butter, sosfilt

from decoder_server.rigs.voltage.features import FeatureStream
from decoder_server.rigs.voltage.options import Signal
from decoder_server.rigs.voltage.request import Request

RATE_HZ, BIN = 30_000, 600
_PHASE = np.linspace(0, 1, 24)
WAVEFORM = -np.sin(2 * np.pi * _PHASE) * np.exp(-2.5 * _PHASE)


def voltage(channels=8, seconds=1.0, spikes_hz=20, common=0.0, seed=0, dtype=np.int16):
    """T × N samples: an offset, noise of 20 units, spikes, and noise that channels share."""
    rng, samples = np.random.default_rng(seed), round(seconds * RATE_HZ)
    raw = 20 * rng.standard_normal((samples, channels), np.float32)
    raw += rng.uniform(-500, 500, channels)
    raw += common * rng.standard_normal((samples, 1), np.float32)
    count = round(spikes_hz * seconds * channels)
    starts = rng.integers(samples - len(WAVEFORM), size=count)
    for start, channel in zip(starts, rng.integers(channels, size=count), strict=True):
        raw[start : start + len(WAVEFORM), channel] += 300 * WAVEFORM
    return raw.round().astype(dtype)


class Run:
    """The product's features of some samples, which it is fed in packets cut at `cuts`."""

    def __init__(self, raw, cuts=(), rate_hz=RATE_HZ, path=None, learn_s=0.5, **options):
        self.notes = []
        signal = Signal(rate_hz, np.ones(raw.shape[1]))
        stream = FeatureStream(
            Request(options, path, learn_s), signal, raw.dtype, self.notes.append
        )
        bins = []
        for start, packet in zip([0, *cuts], np.split(raw, cuts), strict=True):
            bins += stream.feed(start, packet)
        bins += stream.finish()
        self.seqs = [features.seq for features in bins]
        self.values = np.array([features.values for features in bins])
        self.recipe = stream.extractor.recipe


def filtered_by_scipy(raw, recipe):
    """Referenced and then filtered in float64, from rest at the first millisecond's mean."""
    options, rate_hz = recipe.options, recipe.rate_hz
    signal = raw - raw[: int(np.ceil(rate_hz / 1000))].mean(axis=0, dtype=float)
    for group, span in enumerate(options.spans(raw.shape[1])):
        if options.reference == "average":
            signal[:, span] -= signal[:, span].mean(axis=1, keepdims=True)
        elif options.reference == "regression":
            signal[:, span] = signal[:, span] @ recipe.weights[group]
    band = options.low_hz, options.high_hz
    return sosfilt(butter(options.order, band, "bandpass", fs=rate_hz, output="sos"), signal, 0)


def features_by_scipy(raw, recipe):
    """Bins × N of crossings, and the same of power."""
    filtered, rate_hz = filtered_by_scipy(raw, recipe), recipe.rate_hz
    width = rate_hz * recipe.options.bin_ms / 1000
    bins = (np.arange(len(raw)) // width).astype(int)
    crossings, energy = np.zeros((2, bins[-1] + 1, raw.shape[1]))
    below = filtered < recipe.threshold_uv
    free_at = np.zeros(raw.shape[1])
    for sample, channel in np.argwhere(np.diff(below.astype(int), axis=0, prepend=0) == 1):
        if sample >= free_at[channel]:
            crossings[bins[sample], channel] += 1
            free_at[channel] = sample + round(rate_hz / 1000)
    np.add.at(energy, bins, filtered**2)
    whole = int(len(raw) // width)
    return crossings[:whole], (energy / np.bincount(bins)[:, None])[:whole]
