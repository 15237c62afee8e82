"""Simulated recordings whose truth is known, and the live arithmetic to score them by."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from decoder_server.blocks import Block
from decoder_server.decoding.calibration import calibrate
from decoder_server.decoding.fitting.scores import r2, shifted, unit
from decoder_server.decoding.fitting.spaces import HAND_SPACE
from decoder_server.decoding.options import FitOptions
from decoder_server.stream.offline import decode_block

LINEAR = ("pv", "ole", "kalman", "wiener")
SMALL_GRU = {"hidden_units": 16, "epochs": 50}


@dataclass(frozen=True)
class Units:
    """Poisson units with cosine tuning, for velocities of about length 1."""

    baseline_hz: np.ndarray  # N
    slopes_hz: np.ndarray  # N × D

    def counts(self, velocity, bin_s, rng):
        rates = np.maximum(self.baseline_hz + velocity @ self.slopes_hz.T, 0)
        return rng.poisson(rates * bin_s).astype(np.uint8)


def units(n=32, dims=2, rate_hz=30.0, seed=0):
    rng = np.random.default_rng(seed)
    baseline = rate_hz * rng.uniform(0.5, 1.5, n)
    depth = baseline * rng.uniform(0.4, 0.8, n)
    return Units(baseline, depth[:, None] * unit(rng.normal(size=(n, dims))))


def wandering(n_bins, dims, bin_s, rng):
    """A smooth random velocity, whose length is about 1."""
    kernel = np.hanning(round(1.2 / bin_s) + 2)
    noise = rng.normal(size=(dims, n_bins + len(kernel) - 1))
    velocity = np.array([np.convolve(axis, kernel, "valid") for axis in noise]).T
    return velocity / np.sqrt(dims * (kernel**2).sum())


def continuous(cells=None, n_bins=2000, bin_s=0.05, lead_s=0.1, seed=1):
    """One unbroken recording with no trials, at 100 units a second."""
    cells, rng, lead = cells or units(), np.random.default_rng(seed), round(lead_s / bin_s)
    velocity = wandering(n_bins + lead, cells.slopes_hz.shape[1], bin_s, rng)
    return Block(cells.counts(velocity[lead:], bin_s, rng), bin_s, velocity=100 * velocity[:n_bins])


def center_out(cells=None, n_trials=40, angles_deg=range(0, 360, 45), bin_s=0.05, seed=1):
    """Cut trials of 0.8 s to targets 80 away, sorted by target."""
    cells, rng, length = cells or units(), np.random.default_rng(seed), round(0.8 / bin_s)
    angles = np.radians(np.sort(np.resize(angles_deg, n_trials)))
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    speed = 2 * np.sin(np.linspace(0, np.pi, length)) ** 2
    velocity = directions[:, None] * speed[:, None]
    trial = np.repeat(np.arange(n_trials), length)
    return Block(
        cells.counts(velocity.reshape(-1, 2), bin_s, rng),
        bin_s,
        time=(np.arange(len(trial)) + 20 * trial + 1) * bin_s,
        position=100 * bin_s * np.cumsum(velocity, axis=1).reshape(-1, 2),
        velocity=100 * velocity.reshape(-1, 2),
        target=80 * directions[trial],
        trial=trial,
    )


def finger_table(cells, repeats=8, seed=1):
    """One row a trial, sorted by movement, in bins of half a second."""
    label = np.repeat(list(HAND_SPACE), repeats)
    directions = unit(np.array([HAND_SPACE[name] for name in label]))
    return Block(cells.counts(directions, 0.5, np.random.default_rng(seed)), 0.5, label=label)


def closed_loop(decoder, cells, n_bins=800, angles_deg=range(0, 360, 45), seed=1):
    """A subject steers the decoder's cursor to targets 80 away, with 3 s for each."""
    rng, runner, bin_s = np.random.default_rng(seed), decoder.model.start(), decoder.bin_s
    angles = rng.permutation(np.radians(angles_deg))
    rows, trial, start, dwelt, position = [], 0, 0, 0, np.zeros(2)
    for now in range(n_bins):
        angle = angles[trial % len(angles)]
        target = 80 * np.array([np.cos(angle), np.sin(angle)])
        there = np.linalg.norm(target - position) <= 15
        counts = cells.counts(unit(target - position) * (not there), bin_s, rng)
        velocity = np.array(runner.step(decoder.features(counts)))
        position = position + velocity * bin_s
        rows.append((counts, velocity, position, target, trial))
        dwelt = dwelt + 1 if there else 0
        if dwelt * bin_s >= 0.2 or (now - start) * bin_s >= 3:
            trial, start, dwelt, position = trial + 1, now, 0, np.zeros(2)
    names = ("counts", "decoded_velocity", "decoded_position", "target", "trial")
    arrays = dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
    return Block(bin_s=bin_s, radius=np.full(n_bins, 15.0), **arrays)


def approach_speed(block):
    """The cursor's mean speed toward the target, while it is not there."""
    offset = block.target - block.decoded_position
    away = np.linalg.norm(offset, axis=1) > block.radius
    return (block.decoded_velocity * unit(offset)).sum(axis=1)[away].mean()


def decoded(decoder, block):
    return decode_block(block, decoder).decoded_velocity


def score(decoder, block):
    return r2(shifted(decoded(decoder, block), block, decoder.lead_s), block.velocity)


def with_columns(block, columns, values):
    counts = block.counts.astype(float)
    counts[:, columns] = values
    return replace(block, counts=counts)


def fit(block, method="ole", **options):
    return calibrate([block], FitOptions(method, **options))


@cache
def fitted(method, dims=2):
    """A decoder of `continuous(units(dims=dims))`, fitted once for all tests."""
    return fit(continuous(units(dims=dims)), method, **(SMALL_GRU if method == "gru" else {}))


def reasons(decoder):
    return {entry["channel"]: entry["reason"] for entry in decoder.info["excluded"]}
