"""Replay a recorded block from its starting state, and compare with what went out live."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np

from decoder_client import wire
from decoder_server.blocks.block import Array
from decoder_server.blocks.records import MALFORMED, BinRecord, find_damage, read_records
from decoder_server.decoding.decoder import load_decoder
from decoder_server.errors import UserError
from decoder_server.stream.channels import Order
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
    damage: str | None = None  # what the journal has lost
    unchecked: int = 0  # bins after damage, whose starting state is not known

    @property
    def same(self) -> bool:
        return not (self.mismatches or self.damage)


def verify(path: Path) -> Verdict:
    verdict, replica = Verdict(damage=find_damage(path)), _Replica()
    try:
        for record in read_records(path):
            if record[0] != "bin":
                replica.apply(record[0], record[1])
                continue
            if replica.in_step:
                recorded = BinRecord.of(record)
                live = cast(Output, recorded.output())
                _compare(verdict, replica.step(recorded, live.get("reason") == "late"), live)
            else:
                verdict.unchecked += 1
            verdict.bins += 1
    except UserError:
        raise
    except MALFORMED as error:
        raise UserError(
            f"{path.name} cannot be replayed at bin {verdict.bins}: {error}."
        ) from error
    return verdict


class _Replica:
    """The engine's pipeline, driven by its records."""

    def __init__(self) -> None:
        self.in_step = True  # false from damage until the next whole state
        self._pipeline = Pipeline()
        self._order: Order | None = None

    def step(self, recorded: BinRecord, late: bool) -> Output | None:
        counts = np.frombuffer(recorded.counts, wire.DTYPES[recorded.dtype])
        bin = wire.Bin(recorded.seq, counts, recorded.bin_s, recorded.t)
        arranged = self._order.arrange(bin) if self._order else bin
        return self._pipeline.step(arranged, recorded.task, late)

    def apply(self, kind: str, details: dict[str, Any]) -> None:
        if kind == "state":
            self._pipeline, self._order, self.in_step = Pipeline(), None, True
        if kind == "damage" or not self.in_step:
            self.in_step = False
            return
        pipeline = self._pipeline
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
        elif kind == "order":
            columns, decoder = details["columns"], pipeline.decoder
            self._order = Order(columns, decoder) if columns and decoder else None


def _compare(verdict: Verdict, again: Output | None, live: Output) -> None:
    same = not again and not live
    if again and live:
        verdict.outputs += 1
        ours, theirs = _numbers(again), _numbers(live)
        verdict.max_difference = max(verdict.max_difference, float(np.abs(ours - theirs).max()))
        same = np.allclose(ours, theirs, TOLERANCE, TOLERANCE) and all(
            again.get(key) == live.get(key) for key in ("decoder", "valid", "assist", "click")
        )
    if not same:
        verdict.mismatches += 1
        if verdict.first_mismatch is None:
            verdict.first_mismatch = verdict.bins


def _numbers(output: Output) -> Array:
    return np.array([*output["velocity"], *output["position"], output.get("moving", -1.0)])
