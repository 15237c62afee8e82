"""What a worker can do. Each takes JSON, writes only into `folder`, and returns JSON.

Imports are local, so that reading an upload does not wait for SciPy or matplotlib.
"""

from collections.abc import Callable
from pathlib import Path

from decoder_server.blocks import Block, ReadOptions, read_block, write_block
from decoder_server.control.storage.folder import Json
from decoder_server.control.storage.listings import block_facts, decoder_card
from decoder_server.decoding.decoder import Decoder, load_decoder, save_decoder
from decoder_server.decoding.options import FitOptions

Progress = Callable[[float, str], None]


def fit(progress: Progress, folder: str, blocks: list[str], options: Json) -> list[Json]:
    from decoder_server.decoding.calibration import calibrate

    return _saved(folder, calibrate(_read(blocks), FitOptions(**options), progress))


def compare(
    progress: Progress, folder: str, blocks: list[str], methods: list[str], options: Json
) -> list[Json]:
    from decoder_server.decoding.comparison import compare

    return _saved(folder, *compare(_read(blocks), methods, FitOptions(**options), progress))


def refit(progress: Progress, folder: str, decoder: str, blocks: list[str]) -> list[Json]:
    from decoder_server.decoding.adaptation import refit

    return _saved(folder, refit(load_decoder(decoder), _read(blocks), progress))


def mask(
    progress: Progress, folder: str, decoder: str, blocks: list[str], channels: list[int]
) -> list[Json]:
    from decoder_server.decoding.adaptation import mask

    return _saved(folder, mask(load_decoder(decoder), channels, _read(blocks), progress))


def realign(progress: Progress, folder: str, decoder: str, blocks: list[str]) -> list[Json]:
    from decoder_server.decoding.realign import realign

    return _saved(folder, realign(load_decoder(decoder), read_block(blocks[0]), progress))


def smoothbatch(
    progress: Progress, folder: str, decoder: str, batch: str, half_life_s: float
) -> list[Json]:
    from decoder_server.decoding.adaptation import smooth_batch

    return _saved(folder, smooth_batch(load_decoder(decoder), read_block(batch), half_life_s))


def analysis(progress: Progress, folder: str, blocks: list[str], options: Json) -> Json:
    from decoder_server.analysis.options import AnalysisOptions
    from decoder_server.analysis.run import analyze

    return analyze(_read(blocks), AnalysisOptions(**options), progress)


def report(progress: Progress, folder: str, blocks: list[str], options: Json, title: str) -> None:
    from decoder_server.analysis.report import render_report, require_plots

    require_plots()
    result = analysis(lambda done, step: progress(0.6 * done, step), folder, blocks, options)
    progress(0.6, "Drawing the report")
    Path(folder, "out").write_bytes(render_report(result, title).encode(errors="replace"))


def upload(
    progress: Progress, folder: str, files: list[str], options: Json, max_bytes: int
) -> Json:
    progress(0.1, "Reading the file")
    block = read_block(files, ReadOptions(**options), max_bytes)
    write_block(block, Path(folder, "block.npz"))
    return block_facts(block)


def export(progress: Progress, folder: str, block: str, suffix: str, subject: Json) -> None:
    progress(0.1, "Writing the file")
    write_block(read_block(block), out := Path(folder, f"out{suffix}"), subject or None)
    out.rename(out.with_suffix(""))


def _read(paths: list[str]) -> list[Block]:
    return [read_block(path) for path in paths]


def _saved(folder: str, *decoders: Decoder) -> list[Json]:
    for decoder in decoders:
        save_decoder(decoder, Path(folder, f"{decoder.id}.npz"))
    return [decoder_card(decoder) for decoder in decoders]
