"""What a file cannot say, as data: a command prints it, and the dashboard makes a form of it."""

import shlex
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import product
from typing import Any, Literal

from decoder_server.blocks.contents import listing
from decoder_server.errors import UserError

MAX_ARRAYS_SHOWN = 40


@dataclass(frozen=True)
class Answer:
    label: str
    options: dict[str, Any]  # some of the fields of ReadOptions

    @property
    def flags(self) -> str:
        words = []
        for name, value in self.options.items():
            flag = f"--{name.replace('_', '-')}"
            if isinstance(value, dict):
                words += [word for pair in value.items() for word in (flag, "=".join(pair))]
            else:
                words += [flag] if value is True else [flag, str(value)]
        return shlex.join(words)


@dataclass(frozen=True)
class Question:
    option: str  # the field of ReadOptions that answers it
    text: str
    blank: str = ""  # what stands for the answer in a command; "" if the choices differ in option
    field: str = ""  # for the option `map`
    choices: tuple[Answer, ...] = ()

    @property
    def kind(self) -> Literal["choice", "number", "text"]:
        return "choice" if self.choices else "number" if self.blank == "N" else "text"

    @property
    def usages(self) -> list[str]:
        """How a command answers it. A blank is never filled with a guess."""
        if not self.blank:
            return [choice.flags for choice in self.choices]
        value = {self.field: self.blank} if self.field else self.blank
        return [Answer("", {self.option: value}).flags]

    def __str__(self) -> str:
        if not self.choices:
            return f"{self.text} Give {self.usages[0]}."
        ways = [f"\n    {choice.flags}  ({choice.label})" for choice in self.choices]
        return f"{self.text} Give{' one of' * (len(ways) > 1)}:{''.join(ways)}"


class Unanswered(UserError):
    """A refusal with all of a file's questions, and the arrays that it holds."""

    def __init__(self, questions: Sequence[Question], arrays: Sequence[str]) -> None:
        super().__init__(tuple(questions), tuple(arrays))
        self.questions, self.arrays = tuple(questions), tuple(arrays)

    def __str__(self) -> str:
        lines = [str(question) for question in self.questions]
        if len(lines) > 1:
            numbered = (f"{number}. {line}" for number, line in enumerate(lines, 1))
            lines = [f"{len(lines)} things need an answer.", *numbered]
        held = listing(self.arrays, MAX_ARRAYS_SHOWN) or "nothing"
        return "\n".join([*lines, f"Found: {held}."])

    def commands(self, begun: str) -> list[str]:
        """The command `begun`, with a place for each answer."""
        usages = product(*(question.usages for question in self.questions))
        return [" ".join([begun, *flags]) for flags in usages]

    def as_json(self) -> dict[str, Any]:
        questions = [
            {"option": q.option, "field": q.field, "text": q.text, "kind": q.kind}
            | {"choices": [asdict(choice) for choice in q.choices]}
            for q in self.questions
        ]
        return {"questions": questions, "arrays": list(self.arrays[:MAX_ARRAYS_SHOWN])}
