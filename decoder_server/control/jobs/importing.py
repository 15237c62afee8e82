"""Work that takes in uploaded files."""

from dataclasses import dataclass
from pathlib import Path

from decoder_server.blocks import ReadOptions, read_block, write_block
from decoder_server.control.jobs.work import Desk, Work
from decoder_server.control.models.blocks import BlockInfo
from decoder_server.control.models.common import changed
from decoder_server.control.storage.listings import file_stamp, with_block
from decoder_server.decoding.decoder import Decoder, load_decoder
from decoder_server.decoding.runtime.onnx import OnnxModel
from decoder_server.errors import UserError

BLOCK_FILE = Path("made", "block.npz")  # apart from the uploaded files, whatever their names


@dataclass(frozen=True)
class ImportBlock(Work[BlockInfo]):
    """It leaves the block in its folder as BLOCK_FILE."""

    kind = "upload"
    files: list[Path]
    options: ReadOptions
    max_bytes: int
    card: BlockInfo

    def run(self, desk: Desk) -> BlockInfo:
        desk.progress(0.1, "Reading the file")
        block = read_block(self.files, self.options, self.max_bytes)
        (path := desk.folder / BLOCK_FILE).parent.mkdir()
        write_block(block, path)
        return changed(with_block(self.card, block), stamp=file_stamp(path))


@dataclass(frozen=True)
class ImportDecoder(Work[Decoder]):
    """The control process gets only a decoder that is sound, and within the limit."""

    kind = "import"
    file: Path
    max_bytes: int

    def run(self, desk: Desk) -> Decoder:
        desk.progress(0.1, "Reading the decoder")
        decoder = load_decoder(self.file, self.max_bytes)
        # Small integers in the file are eight bytes each once loaded.
        if (size := len(decoder.to_bytes())) > self.max_bytes:
            raise UserError(
                f"The decoder unpacks to {size / 2**20:,.0f} MB, past the limit of "
                f"{self.max_bytes / 2**20:,.0f} MB."
            )
        if isinstance(decoder.model, OnnxModel):
            from decoder_server.decoding.adopt import vet

            vet(decoder)
        return decoder


@dataclass(frozen=True)
class Adopt(Work[Decoder]):
    kind = "import"
    model: Path
    bin_s: float

    def run(self, desk: Desk) -> Decoder:
        from decoder_server.decoding.adopt import adopt

        desk.progress(0.1, "Trying the model")
        return adopt(self.model, self.bin_s)
