"""Real-time decoding of motor-cortex spike counts.

The names below are imported on first use, so that the engine does not load them.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from decoder_server.moved import OldPaths

__version__ = "1.1.0"

sys.meta_path.insert(0, OldPaths())

if TYPE_CHECKING:
    from decoder_server.analysis.options import AnalysisOptions as AnalysisOptions
    from decoder_server.analysis.run import analyze as analyze
    from decoder_server.blocks import Block as Block
    from decoder_server.blocks import ReadOptions as ReadOptions
    from decoder_server.blocks import read_block as read_block
    from decoder_server.blocks import write_block as write_block
    from decoder_server.decoding.adapting.tune import tune as tune
    from decoder_server.decoding.adopt import adopt as adopt
    from decoder_server.decoding.calibration import calibrate as calibrate
    from decoder_server.decoding.decoder import load_decoder as load_decoder
    from decoder_server.decoding.decoder import save_decoder as save_decoder
    from decoder_server.decoding.options import FitOptions as FitOptions
    from decoder_server.decoding.realign import realign as realign
    from decoder_server.decoding.summary import summary as summary
    from decoder_server.errors import UserError as UserError
    from decoder_server.stream.offline import decode_block

    decode = decode_block

_HOMES = {
    "AnalysisOptions": "analysis.options.AnalysisOptions",
    "analyze": "analysis.run.analyze",
    "Block": "blocks.Block",
    "ReadOptions": "blocks.ReadOptions",
    "read_block": "blocks.read_block",
    "write_block": "blocks.write_block",
    "tune": "decoding.adapting.tune.tune",
    "adopt": "decoding.adopt.adopt",
    "calibrate": "decoding.calibration.calibrate",
    "load_decoder": "decoding.decoder.load_decoder",
    "save_decoder": "decoding.decoder.save_decoder",
    "FitOptions": "decoding.options.FitOptions",
    "realign": "decoding.realign.realign",
    "summary": "decoding.summary.summary",
    "UserError": "errors.UserError",
    "decode": "stream.offline.decode_block",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module, _, member = _HOMES[name].rpartition(".")
    return getattr(import_module(f"{__name__}.{module}"), member)


def __dir__() -> list[str]:
    return [*globals(), *_HOMES]
