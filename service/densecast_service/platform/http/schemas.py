"""The pydantic bases and field types that the requests and answers of every feature share."""

import re
from typing import Annotated, Any, Generic, TypeVar

from fastapi import Path
from pydantic import AfterValidator, BaseModel, ConfigDict, Field
from pydantic.config import JsonDict

from densecast_service.platform.problems import Problem, database_unavailable, not_found

# A name of dots alone would be read as a step in a URL's path.
_NAME = re.compile(r"(?!\.+$)[A-Za-z0-9._-]{1,100}")


def _check_name(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise ValueError("Use 1 to 100 letters, digits, '.', '_' or '-'")
    return name


Name = Annotated[str, AfterValidator(_check_name)]
PathName = Annotated[Name, Path(description="Letters, digits, `.`, `_` and `-`.", examples=["fx"])]
RowLabel = Annotated[
    str | int, Field(description="A row's date or, in a table with no dates, its number counted from 1.")
]


def example(document: JsonDict) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [document]})


class Body(BaseModel):
    """A request's body. Nothing in it is coerced or ignored."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class Answer(BaseModel):
    """The base of every answer's schema."""

    model_config = ConfigDict(allow_inf_nan=False)


Item = TypeVar("Item")


class Page(Answer, Generic[Item]):
    """One page of a list, under cursor pagination."""

    items: list[Item]
    next_cursor: str | None = Field(description="Send it as `cursor` for the next page. Null on the last.")


class ProblemDocument(Answer):
    """An error, as an RFC 9457 problem document."""

    model_config = ConfigDict(extra="allow")

    type: str = Field(description="Stable: programs may branch on it.")
    title: str
    status: int
    detail: str = Field(description="The place, the cause and the remedy.")


def _problem_answer(description: str, sample: Problem) -> dict[str, Any]:
    content = {"schema": ProblemDocument.model_json_schema(), "example": sample.document()}
    return {"description": description, "content": {"application/problem+json": content}}


PROBLEMS: dict[int | str, dict[str, Any]] = {
    "4XX": _problem_answer(
        "The request was refused, and changed nothing.",
        not_found("model", "fx", "Make it with PUT /v1/models/fx."),
    ),
    "5XX": _problem_answer("The service could not answer.", database_unavailable()),
}
NOT_MODIFIED: dict[int | str, dict[str, Any]] = {304: {"description": "`If-None-Match` holds the `ETag`."}}
BINARY = {"schema": {"type": "string", "format": "binary"}}
