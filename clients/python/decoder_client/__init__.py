"""Talk to a decoder-server from a rig: send counts and task events, read outputs, control it."""

from decoder_client.control import Control, ControlError
from decoder_client.publisher import Publisher
from decoder_client.subscriber import Decoded, SceneSubscriber, Subscriber

__all__ = ["Control", "ControlError", "Decoded", "Publisher", "SceneSubscriber", "Subscriber"]
