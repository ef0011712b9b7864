"""What every result shares, and the steps from JSON to pandas."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from datetime import datetime
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

Document: TypeAlias = dict[str, Any]
Floats: TypeAlias = "pd.Series[float]"
Labels: TypeAlias = "pd.Index[Any]"


@dataclass(frozen=True)
class FitWarning:
    """Something to know before relying on a number.

    `severity` is "warning" if the number may be wrong, and "info" if nothing need be done.
    """

    code: str
    message: str
    severity: str = "warning"
    asset: str | None = None
    date: str | int | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The base of everything that the client returns.

    `document` is the JSON as it came, with any field that this release does not know.
    """

    document: Document = field(repr=False)

    @classmethod
    def _read(cls, document: Document) -> Self:
        members: Document = {each.name: document.get(each.name) for each in fields(cls)}
        if "warnings" in members:
            members["warnings"] = [
                FitWarning(**{each.name: w[each.name] for each in fields(FitWarning) if each.name in w})
                for w in members["warnings"] or ()
            ]
        for name in ("created_at", "updated_at", "finished_at", "corrected_at"):
            if members.get(name):
                members[name] = datetime.fromisoformat(members[name])
        return cls(**members | cls._convert(document) | {"document": document})

    @classmethod
    def _convert(cls, document: Document) -> Document:
        """The members that are not the document's own, as they stand."""
        return {}


@dataclass(frozen=True, eq=False, kw_only=True)
class Answer(Result):
    """The base of every result that is made from a fit.

    Do not rely on it unless `converged`, and read its `warnings`.

    `as_of` is the last row used: a date as ISO text, or a row's number. With `fit`, it replays the answer.
    """

    model: str | None
    fit: int
    as_of: str | int
    converged: bool
    warnings: list[FitWarning]


def date_index(labels: Sequence[Any]) -> Labels:
    if labels and not isinstance(labels[0], str):
        return pd.Index(np.array(labels, dtype=np.int64), name="date")
    return pd.DatetimeIndex(np.array(labels, dtype="datetime64[us]"), name="date")


def series(values: Sequence[Any] | None, index: Labels, name: str) -> "Floats | None":
    return None if values is None else pd.Series(np.array(values, dtype=float), index=index, name=name)


def frame(rows: Sequence[Any], index: Labels, columns: Labels) -> pd.DataFrame:
    return pd.DataFrame(np.array(rows, dtype=float).reshape(len(index), len(columns)), index, columns)


def column(rows: Sequence[Mapping[str, Any]], name: str) -> list[Any]:
    return [row[name] for row in rows]
