"""Replay a recorded block from its starting state, and compare with what went out live."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from decoder_client import wire
from decoder_server.blocks.journal import Record, read_records
from decoder_server.decoding.decoder import load_decoder
from decoder_server.errors import UserError
from decoder_server.stream.pipeline import Output, Pipeline
from decoder_server.stream.settings import Settings

TOLERANCE = 1e-9  # another machine's BLAS may add in another order


@dataclass
class Verdict:
    bins: int = 0
    outputs: int = 0
    mismatches: int = 0
    first_mismatch: int | None = None  # a row of the block
    max_difference: float = 0.0


def verify(path: Path) -> Verdict:
    verdict, pipeline = Verdict(), Pipeline()
    try:
        for record in read_records(path):
            if record[0] == "bin":
                _compare(verdict, _step(pipeline, record), record[6] and wire.unpack(record[6]))
            else:
                pipeline = _apply(pipeline, record[0], record[1])
    except UserError:
        raise
    except (ValueError, TypeError, LookupError) as error:
        raise UserError(
            f"{path.name} cannot be replayed at bin {verdict.bins}: {error}."
        ) from error
    return verdict


def _step(pipeline: Pipeline, record: Record) -> Output | None:
    _, seq, bin_s, code, counts, task, _, t = record[:8]
    return pipeline.step(wire.Bin(seq, np.frombuffer(counts, wire.DTYPES[code]), bin_s, t), task)


def _apply(pipeline: Pipeline, kind: str, details: dict[str, Any]) -> Pipeline:
    if kind == "state":
        pipeline = Pipeline()
    if kind in ("state", "decoder"):
        pipeline.set_decoder(load_decoder(details["file"]) if details["file"] else None)
    if kind in ("state", "settings"):
        pipeline.set_settings(Settings(**details["values"]), details.get("restart_ramp", False))
    if kind == "state":
        pipeline.restore(details["pipeline"])
    elif kind == "recenter":
        pipeline.recenter(details["position"])
    elif kind == "restart":
        pipeline.restart()
    return pipeline


def _compare(verdict: Verdict, again: Output | None, live: Output | None) -> None:
    same = again is None and live is None
    if again and live:
        verdict.outputs += 1
        ours, theirs = (np.array([o["velocity"], o["position"]]) for o in (again, live))
        verdict.max_difference = max(verdict.max_difference, float(np.abs(ours - theirs).max()))
        same = np.allclose(ours, theirs, TOLERANCE, TOLERANCE) and all(
            again[key] == live[key] for key in ("decoder", "valid", "assist")
        )
    if not same:
        verdict.mismatches += 1
        if verdict.first_mismatch is None:
            verdict.first_mismatch = verdict.bins
    verdict.bins += 1
