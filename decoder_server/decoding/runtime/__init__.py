"""What runs on a bin: all that the engine imports of the methods."""

from decoder_server.decoding.runtime.linear import LinearModel, Model, Runner

__all__ = ["LinearModel", "Model", "Runner"]
