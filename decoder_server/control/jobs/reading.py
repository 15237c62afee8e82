"""Work that reads whole blocks, and changes nothing."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from decoder_server.analysis.options import AnalysisOptions
from decoder_server.blocks import Block, write_block
from decoder_server.control.jobs.work import Desk, Work
from decoder_server.control.models.blocks import BlockInfo, Scores
from decoder_server.control.models.common import changed
from decoder_server.control.models.stream import Window
from decoder_server.control.monitoring import windows
from decoder_server.control.monitoring.trajectory import block_columns
from decoder_server.control.storage.listings import checked


@dataclass(frozen=True)
class Score(Work[Scores]):
    kind = "scores"
    brief = True
    block: Path
    radius: float | None

    def run(self, desk: Desk) -> Scores:
        from decoder_server.control.scores import block_scores

        block = desk.read(self.block, with_counts=False)
        return changed(
            Scores.model_validate(block_scores(block, self.radius)), damage=block.damage or None
        )


@dataclass(frozen=True)
class Trace(Work[Path]):
    kind = "trajectory"
    brief = True
    block: Path
    window: Window

    def run(self, desk: Desk) -> Path:
        columns = block_columns(desk.read(self.block, with_counts=False))
        (path := desk.folder / "trajectory").write_bytes(windows.render(columns, self.window))
        return path


@dataclass(frozen=True)
class Load(Work[Block]):
    """A block to replay. Its arrays cross the pipe as they lie in memory, which costs little."""

    kind = "replay"
    brief = True
    block: Path

    def run(self, desk: Desk) -> Block:
        return desk.read(self.block)


@dataclass(frozen=True)
class Export(Work[Path]):
    kind = "export"
    block: Path
    suffix: str
    subject: dict[str, str]

    def run(self, desk: Desk) -> Path:
        desk.progress(0.1, "Writing the file")
        path = desk.folder / f"block{self.suffix}"
        write_block(desk.read(self.block), path, self.subject or None)
        return path


@dataclass(frozen=True)
class Analyze(Work[dict[str, Any]]):
    kind = "analysis"
    blocks: list[Path]
    options: AnalysisOptions

    def run(self, desk: Desk) -> dict[str, Any]:
        from decoder_server.analysis.run import analyze

        result = analyze(desk.read_all(self.blocks), self.options, desk.progress)
        return result | {"summary": desk.unsaid_damage(result["summary"]) + result["summary"]}


@dataclass(frozen=True)
class Report(Work[Path]):
    kind = "report"
    blocks: list[Path]
    options: AnalysisOptions
    title: str

    def run(self, desk: Desk) -> Path:
        from decoder_server.analysis.report import render_report, require_plots

        require_plots()
        part = Desk(desk.folder, lambda done, step: desk.progress(0.6 * done, step), desk.damage)
        result = Analyze(self.blocks, self.options).run(part)
        desk.progress(0.6, "Drawing the report")
        page = render_report(result, self.title).encode(errors="replace")
        (path := desk.folder / "report").write_bytes(page)
        return path


@dataclass(frozen=True)
class Check(Work[list[BlockInfo]]):
    """Hold cards to their files, any of which may be gone."""

    kind = "check"
    brief = True
    files: list[tuple[BlockInfo, Path]]

    def run(self, desk: Desk) -> list[BlockInfo]:
        return [checked(card, path) for card, path in self.files]


@dataclass(frozen=True)
class FindDamage(Work[None]):
    """All that there is to do for a block that is downloaded as it is stored."""

    kind = "check"
    brief = True
    block: Path

    def run(self, desk: Desk) -> None:
        desk.read(self.block, with_counts=False)
