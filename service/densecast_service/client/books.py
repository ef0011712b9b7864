"""A book's hedge, and a past period replayed on it."""

from dataclasses import dataclass

import pandas as pd

from densecast_service.client.answers import Risk
from densecast_service.client.documents import Answer, Document, Floats, column, date_index, series


@dataclass(frozen=True, eq=False, kw_only=True)
class BookHedge(Answer):
    """What to add of each instrument, as a weight or in money, and the book's risk without and with it."""

    hedge: Floats
    before: Risk
    after: Risk

    @classmethod
    def _convert(cls, document: Document) -> Document:
        amounts = document["hedge"]
        risks = {name: Risk._read(document | document[name]) for name in ("before", "after")}
        return {"hedge": series(list(amounts.values()), pd.Index(amounts), "hedge"), **risks}


@dataclass(frozen=True, eq=False, kw_only=True)
class Stress(Answer):
    """What a past period would do to a book. `path` has `return` by date and, with money, `gain`.

    `risk` has the period's historical `var` and `es` by level and, with money, `var_loss` and `es_loss`.
    """

    notes: list[str]
    path: pd.DataFrame
    total: float
    worst: float
    worst_date: str | int
    drawdown: float
    risk: pd.DataFrame
    contributions: Floats
    proxied: list[str]
    total_gain: float | None
    drawdown_loss: float | None

    @classmethod
    def _convert(cls, document: Document) -> Document:
        path, risk = document["path"], document["risk"]
        return {
            "path": _frame(path, ("return", "gain")).set_axis(date_index(column(path, "date"))),
            "worst": document["worst"]["return"],
            "worst_date": document["worst"]["date"],
            "risk": _frame(risk, ("level", "var", "es", "var_loss", "es_loss")).set_index("level"),
            "contributions": series(document["contributions"], pd.Index(document["assets"]), "contributions"),
        }


def _frame(rows: list[Document], names: tuple[str, ...]) -> pd.DataFrame:
    return pd.DataFrame({name: column(rows, name) for name in names if name in rows[0]})
