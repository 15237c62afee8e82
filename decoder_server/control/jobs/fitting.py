"""Work that makes decoders."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path

from decoder_server.control.jobs.work import Desk, Work
from decoder_server.control.models.decoders import DecoderInfo
from decoder_server.control.storage.listings import decoder_card
from decoder_server.decoding.decoder import Decoder, load_decoder, save_decoder
from decoder_server.decoding.options import FitOptions


class Fitting(Work[list[DecoderInfo]]):
    """It leaves each decoder in its folder as ID.npz."""

    @abstractmethod
    def make(self, desk: Desk) -> list[Decoder]: ...

    def run(self, desk: Desk) -> list[DecoderInfo]:
        cards = []
        for decoder in self.make(desk):
            said = decoder.info.get("warnings", [])
            if unsaid := desk.unsaid_damage(said):
                decoder = replace(decoder, info=decoder.info | {"warnings": said + unsaid})
            save_decoder(decoder, desk.folder / f"{decoder.id}.npz")
            cards.append(decoder_card(decoder))
        return cards


@dataclass(frozen=True)
class Fit(Fitting):
    kind = "fit"
    blocks: list[Path]
    options: FitOptions
    prior: Path | None

    def make(self, desk: Desk) -> list[Decoder]:
        from decoder_server.decoding.calibration import calibrate

        prior = load_decoder(self.prior) if self.prior else None
        return [calibrate(desk.read_all(self.blocks), self.options, desk.progress, prior)]


@dataclass(frozen=True)
class Compare(Fitting):
    kind = "compare"
    blocks: list[Path]
    methods: list[str]
    options: FitOptions

    def make(self, desk: Desk) -> list[Decoder]:
        from decoder_server.decoding.comparison import compare

        return compare(desk.read_all(self.blocks), self.methods, self.options, desk.progress)


@dataclass(frozen=True)
class Refit(Fitting):
    kind = "refit"
    parent: Path
    blocks: list[Path]

    def make(self, desk: Desk) -> list[Decoder]:
        from decoder_server.decoding.adapting.refit import refit

        return [refit(load_decoder(self.parent), desk.read_all(self.blocks), desk.progress)]


@dataclass(frozen=True)
class Tune(Fitting):
    kind = "tune"
    parent: Path
    blocks: list[Path]

    def make(self, desk: Desk) -> list[Decoder]:
        from decoder_server.decoding.adapting.tune import tune

        return [tune(load_decoder(self.parent), desk.read_all(self.blocks), desk.progress)]


@dataclass(frozen=True)
class Mask(Fitting):
    kind = "mask"
    parent: Path
    blocks: list[Path]
    channels: list[int]

    def make(self, desk: Desk) -> list[Decoder]:
        from decoder_server.decoding.adapting.mask import mask

        blocks = desk.read_all(self.blocks)
        return [mask(load_decoder(self.parent), self.channels, blocks, desk.progress)]


@dataclass(frozen=True)
class Realign(Fitting):
    kind = "realign"
    parent: Path
    block: Path

    def make(self, desk: Desk) -> list[Decoder]:
        from decoder_server.decoding.realign import realign

        return [realign(load_decoder(self.parent), desk.read(self.block), desk.progress)]


@dataclass(frozen=True)
class SmoothBatch(Fitting):
    kind = "smoothbatch"
    parent: Path
    batch: Path
    half_life_s: float

    def make(self, desk: Desk) -> list[Decoder]:
        from decoder_server.decoding.adapting.smoothbatch import smooth_batch

        return [smooth_batch(load_decoder(self.parent), desk.read(self.batch), self.half_life_s)]


@dataclass(frozen=True)
class Warm(Work[None]):
    kind = "warm"
    brief = True

    def run(self, desk: Desk) -> None:
        for module in ("decoder_server.decoding.calibration", "scipy.linalg", "scipy.signal"):
            import_module(module)
