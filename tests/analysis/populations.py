"""Simulated populations with a known tuning, lag and rotation. The benchmarks use them too."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from decoder_server.analysis.options import AnalysisOptions
from decoder_server.analysis.run import analyze
from decoder_server.analysis.sphere import angle_deg, random_directions
from decoder_server.analysis.vectors import confidence_cone_deg
from decoder_server.blocks import Block
from decoder_server.decoding.fitting.spaces import HAND_SPACE

CUBE = np.array(list(product((-1, 1), repeat=3))) / np.sqrt(3)
REACH_S, DISTANCE = 0.4, 100.0


def analyzed(*blocks, **options):
    """With as few resamples as are allowed, which is enough for a test."""
    return analyze(blocks, AnalysisOptions(**{"resamples": 100} | options))


def column(records, key):
    return np.array([record[key] for record in records])


def ring(count=8):
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


@dataclass(frozen=True)
class Units:
    """Rate = baseline + (depth · cos + speed_depth) · speed, over a reach's mean speed."""

    baseline: np.ndarray
    depth: np.ndarray
    preferred: np.ndarray
    lag_s: np.ndarray
    speed_depth: float = 0.0

    def turned(self, angle_deg):
        """Rotated about z, from x towards y."""
        matrix, angle = np.eye(self.preferred.shape[1]), np.radians(angle_deg)
        matrix[:2, :2] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
        return replace(self, preferred=self.preferred @ matrix.T)


def make_units(count=40, dims=2, lag_s=0.12, seed=0, depth=(8, 14), baseline=(30, 45), **more):
    rng = np.random.default_rng([seed, 1])
    drawn = rng.uniform(*baseline, count), rng.uniform(*depth, count)
    return Units(*drawn, random_directions(rng, count, dims), np.full(count, lag_s), **more)


def cone_coverage(dims, trials, populations, seed=0):
    """How often the 95% cone of Poisson trials holds the vector that endless trials would give."""
    rng, hits = np.random.default_rng([seed, 5]), []
    for number in range(populations):
        units = make_units(60, dims, seed=number)
        change = units.depth * (units.preferred @ random_directions(rng, dims))
        rates = rng.poisson((units.baseline + change) * 0.5, (trials, len(change))) / 0.5
        vectors = (rates - units.baseline) @ units.preferred
        off_deg = angle_deg(vectors.mean(axis=0), change @ units.preferred)
        hits.append(off_deg <= confidence_cone_deg(vectors, rng, 400))
    return np.mean(hits)


def center_out(
    units,
    directions=None,
    repeats=10,
    bin_s=0.02,
    before_s=0.3,
    after_s=0.1,
    hold_s=0.2,
    delay_s=0.0,
    gap_bins=50,
    jitter=0.0,
    center=0.0,
    seed=0,
    without=(),
    steady=False,
):
    """Minimum-jerk reaches of varied duration, `before_s` after the go cue.

    `steady` units ignore speed and hold baseline + depth · cos through the reach phase.
    """
    rng, dims = np.random.default_rng([seed, 2]), units.preferred.shape[1]
    directions = {2: ring(), 3: CUBE}[dims] if directions is None else directions
    edges = np.cumsum([hold_s, delay_s, before_s + REACH_S + after_s])
    t = (np.arange(round(edges[-1] / bin_s)) + 0.5) * bin_s
    phase = np.array(["hold", "delay", "reach"])[np.searchsorted(edges[:2], t)]
    trials = []
    for number, direction in enumerate(rng.permutation(np.tile(directions, (repeats, 1)))):
        start = center + rng.normal(0, jitter, dims)
        path = center + DISTANCE * direction + rng.normal(0, jitter, dims) - start
        duration_s = REACH_S * rng.uniform(0.8, 1.2)
        s = np.clip((t[:, None] + [0, *units.lag_s] - edges[1] - before_s) / duration_s, 0, 1)
        pace = 30 * s**2 * (1 - s) ** 2 / duration_s
        drive = (phase == "reach")[:, None] if steady else pace[:, 1:] * REACH_S
        tuned = units.depth * (units.preferred @ path) / np.linalg.norm(path)
        rates = units.baseline + (tuned + units.speed_depth) * drive
        rates = rates + 0.5 * tuned * (phase == "delay")[:, None]
        s = s[:, :1]
        trials.append(
            {
                "counts": rng.poisson(np.maximum(rates, 0) * bin_s),
                "position": start + path * (10 * s**3 - 15 * s**4 + 6 * s**5),
                "velocity": path * pace[:, :1],
                "target": np.tile(start + path, (len(t), 1)),
                "trial": np.full(len(t), number),
                "phase": phase,
                "time": t + number * (len(t) + gap_bins) * bin_s,
            }
        )
    fields = [name for name in trials[0] if name not in without]
    return Block(bin_s=bin_s, **{k: np.concatenate([one[k] for one in trials]) for k in fields})


def three_regions(units, turns_deg=(-18, 0, 20), seed=0, **options):
    """Left, center and right, with the preferred directions turned about z in each."""
    fields = ("counts", "position", "velocity", "target", "trial", "phase", "region")
    blocks = []
    for i, (name, turn) in enumerate(zip(("left", "center", "right"), turns_deg, strict=False)):
        center = 150.0 * (i - 1) * np.eye(units.preferred.shape[1])[0]
        block = center_out(units.turned(turn), center=center, seed=3 * seed + i, **options)
        region = np.full(len(block), name)
        blocks.append(replace(block, region=region, trial=block.trial + 10_000 * i))
    joined = {k: np.concatenate([getattr(block, k) for block in blocks]) for k in fields}
    return Block(bin_s=blocks[0].bin_s, **joined)


def wandering(units, duration_s=60, bin_s=0.02, stretch=1.0, seed=0):
    """A continuous movement with no trials, `stretch` times as fast along x."""
    rng, dims = np.random.default_rng([seed, 3]), units.preferred.shape[1]
    hertz, phases = rng.uniform(0.2, 1.5, (12, dims)), rng.uniform(0, 2 * np.pi, (12, dims))
    t = np.arange(round(duration_s / bin_s)) * bin_s

    def velocity(times):
        waves = np.sin(2 * np.pi * hertz * times[:, None, None] + phases).sum(axis=1)
        return 40 * waves * np.where(np.arange(dims) == 0, stretch, 1)

    mean_speed = np.linalg.norm(velocity(t), axis=1).mean()
    rates = np.empty((len(t), len(units.depth)))
    for lag_s in np.unique(units.lag_s):
        ahead, own = velocity(t + lag_s) / mean_speed, units.lag_s == lag_s
        speed = np.linalg.norm(ahead, axis=1, keepdims=True)
        tuned = units.depth * (ahead @ units.preferred.T)
        rates[:, own] = (units.baseline + tuned + units.speed_depth * speed)[:, own]
    return Block(rng.poisson(np.maximum(rates, 0) * bin_s), bin_s, velocity=velocity(t))


def finger_movements(units, space=HAND_SPACE, repeats=10, bin_s=0.1, seed=0):
    """One row a trial, with a label and nothing else."""
    rng = np.random.default_rng([seed, 4])
    labels = rng.permutation(np.repeat(list(space), repeats))
    points = np.array([space[label] for label in labels], float)
    directions = points / np.linalg.norm(points, axis=1, keepdims=True)
    rates = units.baseline + units.depth * (directions @ units.preferred.T)
    counts = rng.poisson(np.maximum(rates, 0) * bin_s)
    return Block(counts, bin_s, trial=np.arange(len(labels)), label=labels)
