"""What a worker is asked, and what it answers.

A piece of work is a frozen record with a `run`. Its heavy imports are local, so that reading an
upload does not wait for SciPy or matplotlib, and the control process loads neither.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

from decoder_server.blocks import Block, read_block
from decoder_server.blocks.journal import JOURNAL_SUFFIX, read_journal
from decoder_server.control.models.common import Questions

Result = TypeVar("Result")


@dataclass
class Desk:
    """What one piece of work has to hand. It writes only into `folder`."""

    folder: Path
    progress: Callable[[float, str], None]
    damage: dict[Path, str] = field(default_factory=dict)  # of the blocks that it has read

    def read(self, path: Path, with_counts: bool = True) -> Block:
        is_journal = path.suffix == JOURNAL_SUFFIX
        block = read_journal(path, with_counts) if is_journal else read_block(path)
        if block.damage:
            self.damage[path] = block.damage
        return block

    def read_all(self, paths: Sequence[Path]) -> list[Block]:
        return [self.read(path) for path in paths]

    def unsaid_damage(self, said: Sequence[str]) -> list[str]:
        """A sentence for each damaged block that none of `said` mentions."""
        return [
            f"Block {path.stem}: {text}"
            for path, text in self.damage.items()
            if not any(text in sentence for sentence in said)
        ]


class Work(ABC, Generic[Result]):
    kind: ClassVar[str]
    brief: ClassVar[bool] = False  # the status leaves it out

    @abstractmethod
    def run(self, desk: Desk) -> Result: ...

    def inputs(self) -> list[Path]:
        """The files that it will read: every path among its fields."""
        values = [v for f in vars(self).values() for v in (f if isinstance(f, list) else [f])]
        return [value for value in values if isinstance(value, Path)]


@dataclass(frozen=True)
class Step:
    """Progress, of which a worker sends any number before its reply."""

    fraction: float
    text: str


@dataclass
class Reply:
    result: Any = None
    error: str | None = None
    asked: Questions | None = None  # with an error, if answers would mend it
    damage: dict[Path, str] = field(default_factory=dict)
    reusable: bool = False  # whether the worker is fit for more
