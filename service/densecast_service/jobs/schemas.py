"""A job, as callers see it."""

from datetime import datetime
from typing import Any, Literal

from pydantic import Field
from pydantic.config import JsonDict

from densecast_service.platform.http.schemas import Answer, ProblemDocument, example

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]

JOB: JsonDict = {
    "id": "5f0c6f5e2f5b4a43a1c1d0a9b3a7e8d2",
    "kind": "fit",
    "status": "running",
    "progress": 0.4,
    "error": None,
    "result": None,
    "created_at": "2026-01-05T09:30:00Z",
    "finished_at": None,
}


class Job(Answer):
    """A background job's status, progress and outcome."""

    model_config = example(JOB)

    id: str
    kind: str = Field(description="`fit`, `backtest`, or `forecast` for the one-call route.")
    status: Status
    progress: float = Field(ge=0, le=1)
    error: ProblemDocument | None
    result: dict[str, Any] | None = Field(
        description="Once it has succeeded: a `model` and its `fit`, a `backtest`, or the one-call answer."
    )
    created_at: datetime
    finished_at: datetime | None
