"""The probability that the subject means to move, by which the velocity is scaled."""

from dataclasses import dataclass

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.runtime.detector import Detector, probability


@dataclass(frozen=True, eq=False)
class Gate(Detector):
    gain: float  # makes up for the speed that it takes from a reach

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.gain <= 100:
            raise ValueError("its gate's gain is out of range")

    def start(self) -> "GateRunner":
        return GateRunner(self)


class GateRunner:
    state: Array

    def __init__(self, gate: Gate) -> None:
        self._gate, self.gain = gate, gate.gain
        self.reset()

    def step(self, features: Array) -> float:
        self.state = self._gate.remember(self.state, features)
        return probability(self._gate.log_odds(self.state))

    def reset(self) -> None:
        self.state = np.zeros(len(self._gate.c))
