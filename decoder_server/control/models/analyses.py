"""The papers' analyses."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field, create_model

from decoder_server.analysis.options import AnalysisOptions
from decoder_server.control.models.common import BlockIds, Request, fields_of

AnalysisRequest: Any = create_model(
    "AnalysisRequest",
    __base__=Request,
    blocks=(BlockIds, Field(description="The first is described, and the rest compared with it.")),
    **fields_of(AnalysisOptions),
)


class Analysis(BaseModel):
    """The same numbers as `decoder-server analyze --json`; docs/analysis.md lists them all."""

    model_config = ConfigDict(extra="allow")
    summary: list[str] = Field(examples=[["71 of 96 units are cosine-tuned."]])
