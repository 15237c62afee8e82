"""What a fit says of itself, in a decoder's `info`."""

from collections.abc import Mapping
from typing import TypedDict

from decoder_server.decoding.fitting.channels import Exclusion
from decoder_server.decoding.fitting.method import Setting
from decoder_server.decoding.fitting.options import Intent
from decoder_server.decoding.fitting.response import Response
from decoder_server.decoding.fitting.validation import Scores


class FitReport(TypedDict):
    origin: str
    intent: Intent
    options: Mapping[str, Setting | list[int]]  # as asked; the keys come from the table of methods
    chosen: Mapping[str, Setting]  # as used
    scores: Scores
    response: Response | None
    excluded: list[Exclusion]
    masked: list[int]
    warnings: list[str]
    adapted: bool  # a fit on its blocks alone would not give it again
