"""The old home of what is in `adapting`."""

from decoder_server.decoding.adapting.mask import mask
from decoder_server.decoding.adapting.refit import refit
from decoder_server.decoding.adapting.smoothbatch import smooth_batch

__all__ = ["mask", "refit", "smooth_batch"]
