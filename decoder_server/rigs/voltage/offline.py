"""A block of features from a file of voltage."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from itertools import chain
from pathlib import Path

import numpy as np

from decoder_server.blocks import Block
from decoder_server.blocks.block import Array
from decoder_server.errors import UserError
from decoder_server.rigs.voltage.features import FeatureStream
from decoder_server.rigs.voltage.files import flat, nwb, vendors
from decoder_server.rigs.voltage.files.raw import Layout, RawFile
from decoder_server.rigs.voltage.recipe import RATE_TOLERANCE, Recipe
from decoder_server.rigs.voltage.request import Request

BINARY = ("", ".bin", ".dat", ".raw", ".i16", ".f32")
Progress = Callable[[float, str], None]


def extract(
    path: Path, layout: Layout, request: Request, progress: Progress
) -> tuple[Block, Recipe]:
    """The block's `time` is the end of each bin on the file's clock, and its notes say the rest."""
    with ExitStack() as stack:
        raw = open_raw(path, layout, stack)
        options, signal = request.resolve()[0], request.scaled(raw.signal)
        options.check(signal)
        bin_samples = signal.rate_hz * options.bin_ms / 1000
        if raw.samples < max(bin_samples, 0.01 * signal.rate_hz):
            raise UserError(
                f"{path.name} is too short: {raw.samples:,} samples of {signal.n_channels:,} "
                f"channels. Check that a row is a sample, and the sampling rate."
            )
        pieces, notes = _pieces(raw, path), list(raw.notes)
        first = next(pieces)
        progress(0, "Loading the kernel, which is compiled on the first run")
        stream = FeatureStream(request, signal, first[1].dtype, notes.append)
        most = int(raw.samples / bin_samples) + len(raw.stretches)
        seqs: list[int] = []
        counts, done = None, 0
        for start, samples in chain([first], pieces):
            done += len(samples)
            bins = stream.feed(start, samples)
            for seq, values in bins + (stream.finish() if done == raw.samples else []):
                if counts is None:
                    counts = np.zeros((most, len(values)), values.dtype)
                counts[len(seqs)] = values
                seqs.append(seq)
            progress(
                done / raw.samples, f"Extracting part {min(done * 10 // raw.samples + 1, 10)} of 10"
            )

    extractor = stream.extractor
    if counts is None or extractor is None:
        raise UserError(
            f"{path.name} gives no bin: every channel is flat, saturated or cancelled by the "
            f"reference. Check the stream and the type of its samples, or give --reference none."
        )
    if (lost := int(raw.samples / bin_samples) - len(seqs)) > 0:
        notes.append(f"Left out {lost:,} bins in which samples were missing.")
    if extractor.blanked_frames:
        notes.append(f"Blanked {extractor.blanked_frames:,} ms of artifacts.")
    if not counts[:, : signal.n_channels].any():
        notes.append(_no_crossings(extractor.recipe))
    ends = np.array([extractor.end_of(seq) for seq in seqs])
    names = extractor.recipe.feature_names
    block = Block(
        counts[: len(seqs)],
        options.bin_ms / 1000,
        time=raw.stretches[0].start_s + ends / signal.rate_hz,
        channels=None if names is None else np.array(names),
        meta={"voltage": {"file": path.name, "rate_hz": signal.rate_hz, **asdict(options)}},
        notes=tuple(dict.fromkeys(notes)),
    )
    return block, extractor.recipe


def _no_crossings(recipe: Recipe) -> str:
    live = recipe.rms_uv != 0
    return (
        f"No channel crossed its threshold: the usual one is "
        f"{np.median(recipe.threshold_uv[live]):.3g} µV, and the usual noise "
        f"{np.median(recipe.rms_uv[live]):.3g} µV. Check --gain-uv, --dtype and the threshold."
    )


def open_raw(path: Path, layout: Layout, stack: ExitStack) -> RawFile:
    if not path.exists():
        raise UserError(f"{path} does not exist.")
    with _reading(path):
        raw = _open(path, layout, stack)
        for stretch in raw.stretches:  # a header may promise more than the file holds
            stretch.read(max(stretch.samples - 1, 0), stretch.samples)
    rate_hz, channels = raw.signal.rate_hz, raw.signal.n_channels
    if layout.rate_hz and abs(layout.rate_hz / rate_hz - 1) > RATE_TOLERANCE:
        raise UserError(f"{path.name} says that its rate is {rate_hz:g} Hz. Leave out --rate-hz.")
    if layout.channels not in (None, channels):
        raise UserError(f"{path.name} has {channels} channels. Leave out --channels.")
    return raw


def _pieces(raw: RawFile, path: Path) -> Iterator[tuple[int, Array]]:
    with _reading(path):
        yield from raw.pieces()


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (UserError, PermissionError):
        raise
    except Exception as error:  # Neo, HDF5 and numpy each fail in ways of their own
        if "not a multiple of the data-type size" in str(error):  # numpy, as Neo maps the file
            raise UserError(
                f"{path.name} is not a whole number of samples. {vendors.CUT_SHORT}"
            ) from error
        raise UserError(
            f"{path.name} is damaged, cut short or laid out in an unknown way "
            f"({str(error)[:300]}). Copy it again."
        ) from error


def _open(path: Path, layout: Layout, stack: ExitStack) -> RawFile:
    suffix = path.suffix.lower()
    if reader := vendors.find_reader(path):
        return vendors.open_vendor(path, *reader, layout, stack)
    if path.is_file() and suffix == ".npy":
        return flat.open_npy(path, layout)
    if path.is_file() and suffix == ".nwb":
        return nwb.open_nwb(path, layout, stack)
    if path.is_file() and suffix in BINARY:
        return flat.open_binary(path, layout)
    raise UserError(
        f"{path} is not voltage that can be read. Name an .npy, .nwb, .bin or .dat file, a "
        f"Blackrock .ns5 or .ns6, an Intan .rhd or .rhs, or a folder of Open Ephys or SpikeGLX."
    )
