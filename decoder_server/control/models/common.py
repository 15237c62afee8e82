"""What the models share: the error shape, limits, and fields made from option dataclasses."""

from collections.abc import Iterable, Mapping
from dataclasses import MISSING, fields
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from decoder_client import wire

EXAMPLE_ID = "3fa85f6457b2"
MAX_BLOCKS = 100

Id = Annotated[str, Field(max_length=64, examples=[EXAMPLE_ID])]
Name = Annotated[
    str, Field(max_length=wire.MAX_TEXT, description="Free text.", examples=["Morning"])
]
BlockIds = Annotated[list[Id], Field(min_length=1, max_length=MAX_BLOCKS)]
Coordinate = Annotated[float, Field(ge=-1e12, le=1e12)]
Point = Annotated[list[Coordinate], Field(min_length=1, max_length=wire.MAX_DIMS)]
Model = TypeVar("Model", bound=BaseModel)


class Request(BaseModel):
    """A misspelt key is refused, not ignored."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True)


class Choice(BaseModel):
    label: str
    options: dict[str, Any] = Field(description="To add to the upload's own, if this is picked.")


class Question(BaseModel):
    """What a file cannot say about itself."""

    option: str = Field(description="The upload's field that answers it.", examples=["bin_ms"])
    field: str = Field(description="If `option` is `map`, the FIELD of FIELD=SOURCE.")
    text: str
    kind: Literal["number", "text", "choice"]
    choices: list[Choice]


class Questions(BaseModel):
    questions: list[Question] = Field(
        default=[], description="Of an upload: answer them, and send again."
    )
    arrays: list[str] = Field(
        default=[], description="With questions: what the uploaded files hold."
    )


class Error(Questions):
    """Every refusal has this shape."""

    detail: str = Field(
        description="The cause and the cure, in words.",
        examples=["Block 3fa85f6457b2 is being collected. Stop it first."],
    )


JobState = Literal["queued", "running", "done", "failed", "cancelled"]


class JobInfo(Questions):
    id: Id
    kind: str = Field(examples=["fit"])
    created: str = Field(examples=["2026-03-02T09:30:00.000+00:00"])
    state: JobState
    progress: float = Field(description="From 0 to 1.", examples=[0.4])
    step: str = Field(examples=["Cross-validating"])
    error: str | None
    result: Any = Field(description="Once done, what the route would have returned. Not in lists.")
    warnings: list[str] = Field(default=[], description="Damage in the blocks that it read.")


class FileLink(BaseModel):
    """The result of a job that makes a file."""

    url: str = Field(examples=[f"/v1/jobs/{EXAMPLE_ID}/file"])


def changed(record: Model, **changes: Any) -> Model:
    """A copy. Other threads may be reading the record, so it is never changed in place."""
    return record.model_copy(update=changes)


def example(*bodies: dict[str, Any]) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": list(bodies)})


def fields_of(options: type, skip: Iterable[str] = (), **types: Any) -> dict[str, Any]:
    """Arguments for `create_model` from a dataclass, whose metadata has the help and the limits."""
    made = {}
    for option in fields(options):
        rules = option.metadata
        limits = {key: rules[key] for key in ("ge", "gt", "le") if key in rules}
        limits |= dict(zip(("ge", "le"), rules.get("within", ()), strict=False))
        default = option.default_factory() if option.default_factory != MISSING else option.default
        default = list(default) if isinstance(default, tuple) else default
        if option.name not in skip:
            field = Field(default, description=rules["help"], **limits)
            made[option.name] = (types.get(option.name, option.type), field)
    return made


def explain(errors: Iterable[Mapping[str, Any]]) -> str:
    """Pydantic's list of errors as a sentence or a few."""
    sentences = []
    for error in list(errors)[:5]:
        place = ".".join(str(part)[:40] for part in error["loc"] if part not in ("body", "query"))
        if error["type"] == "json_invalid" or not place:
            sentences.append("The body must be a JSON object, sent as application/json.")
        elif error["type"] == "extra_forbidden":
            sentences.append(f"{place} is not a known key; /docs lists them.")
        else:
            sentences.append(f"{place}: {error['msg']}.")
    return " ".join(sentences).encode(errors="replace").decode()
