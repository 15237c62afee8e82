"""A simulated subject at a built-in task, through the pure step and with no server."""

from dataclasses import replace

import numpy as np

from decoder_client.wire import Bin
from decoder_server.blocks import Block
from decoder_server.stream.pipeline import Pipeline
from decoder_server.stream.settings import Settings
from decoder_server.tasks import trials

_LABELS = ("trial", "phase", "position", "target", "radius", "success", "click")
_OUTPUTS = {"decoded_velocity": "velocity", "decoded_click": "click", "assist": "assist"}


def play(subject, decoder, task, n_trials, seed=0, **settings):
    """The block that a server would record."""
    task, bin_s = replace(task, trials=n_trials, seed=seed), subject.bin_s
    pipeline, state, rows = Pipeline(decoder, Settings(**settings)), trials.begin(task), []
    while state:
        labels = {k: v for k, v in trials.labels(task, state).items() if v is not None}
        counts = subject.step(labels | {"select": task.select})
        output = pipeline.step(Bin(len(rows), counts, bin_s), labels)
        rows.append((counts, labels, output))
        state = trials.step(task, state, output["position"], output.get("click", False), bin_s)
    counts, shown, outputs = zip(*rows, strict=True)
    unknown = {"target": [np.nan] * task.dims}
    columns = {name: [s.get(name, unknown.get(name, np.nan)) for s in shown] for name in _LABELS}
    columns |= {name: [o.get(key, 0) for o in outputs] for name, key in _OUTPUTS.items()}
    return Block(np.array(counts), bin_s, **{k: np.array(v) for k, v in columns.items()})


def trial_time_s(block):
    """The mean, from the start of a reach to its selection or its timeout."""
    return float(block.reaching.sum() * block.bin_s / len(block.trials()))


def success_rate(block):
    return float(np.mean([np.nanmax(block.success[trial]) for trial in block.trials()]))
