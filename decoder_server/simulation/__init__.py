"""A simulated subject, with a task of its own or the server's. See docs/simulation.md."""

from decoder_server.simulation.offline import simulated_block
from decoder_server.simulation.participant import Participant
from decoder_server.simulation.rig import Rig
from decoder_server.simulation.subject import Subject
from decoder_server.simulation.task import CenterOut

__all__ = ["CenterOut", "Participant", "Rig", "Subject", "simulated_block"]
