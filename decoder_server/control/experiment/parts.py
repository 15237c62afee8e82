"""The parts of the service that an experiment works with."""

from dataclasses import dataclass

from decoder_server.control.adaptation import Adaptation
from decoder_server.control.engine.supervisor import Supervisor
from decoder_server.control.experiment.runner import Runner
from decoder_server.control.jobs.pool import Jobs
from decoder_server.control.settings import LiveSettings
from decoder_server.control.storage.blocks import Blocks
from decoder_server.control.storage.decoders import Decoders
from decoder_server.control.storage.state import State
from decoder_server.control.training import Training


@dataclass(frozen=True)
class Parts:
    state: State
    engine: Supervisor
    blocks: Blocks
    decoders: Decoders
    settings: LiveSettings
    jobs: Jobs
    training: Training
    adaptation: Adaptation
    runner: Runner
