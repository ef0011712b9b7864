"""A model's history, diagnostics, news impact, hedge and record. Tests stay as the routes give them."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from densecast_service.client.documents import (
    Answer,
    Document,
    Floats,
    Result,
    column,
    date_index,
    frame,
    series,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Study(Answer):
    """The fields of every diagnostic answer."""

    unit: str | None
    notes: list[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class History(_Study):
    """Paths of volatility and correlation.

    By date. A correlation's column is its pair, as in `correlation["USD", "GBP"]`.
    """

    in_sample: int
    volatility: pd.DataFrame
    correlation: pd.DataFrame
    rolling_correlation: pd.DataFrame
    rolling_window: int
    largest_eigenvalue: Floats

    @classmethod
    def _convert(cls, document: Document) -> Document:
        dates, pairs, paths = date_index(document["dates"]), document["pairs"], document["volatility"]
        headings = pd.MultiIndex.from_arrays([[pair["assets"][side] for pair in pairs] for side in (0, 1)])
        names = ("correlation", "rolling_correlation")
        return {
            **{name: frame(column(pairs, name), headings, dates).T for name in names},
            "volatility": frame(list(paths.values()), pd.Index(list(paths)), dates).T,
            "largest_eigenvalue": series(document["largest_eigenvalue"], dates, "largest_eigenvalue"),
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class Diagnostics(_Study):
    """Specification tests of a model.

    Read `findings` first: of so many tests, some reject by chance.
    """

    rows: int
    findings: list[str]
    constant_correlation: dict[str, Any]
    assets: list[dict[str, Any]] = field(repr=False)
    pairs: list[dict[str, Any]] = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class NewsImpact(_Study):
    """News impact curves and surfaces.

    By shock, in standard deviations. A pair's frames have its first asset's shocks as their rows.
    """

    returns: pd.DataFrame
    volatility: pd.DataFrame
    correlation: dict[tuple[str, str], pd.DataFrame]
    hedge_ratio: dict[tuple[str, str], pd.DataFrame]

    @classmethod
    def _convert(cls, document: Document) -> Document:
        shocks, curves = pd.Index(document["shocks"], name="shock"), document["curves"]
        assets = pd.Index(column(curves, "asset"))
        surfaces = {tuple(surface["assets"]): surface for surface in document["surfaces"]}
        return {
            **{name: frame(column(curves, name), assets, shocks).T for name in ("returns", "volatility")},
            **{
                name: {pair: frame(surface[name], shocks, shocks) for pair, surface in surfaces.items()}
                for name in ("correlation", "hedge_ratio")
            },
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class Hedge(_Study):
    """A minimum-variance hedge.

    `ratio` is the futures to sell for a unit of spot. `path` has the ratio known before each row.
    """

    spot: str
    futures: str
    ratio: float
    path: Floats
    in_sample: dict[str, Any]
    out_of_sample: dict[str, Any] | None
    tests: list[dict[str, Any]]

    @classmethod
    def _convert(cls, document: Document) -> Document:
        return {"path": series(document["path"], date_index(document["dates"]), "path")}


@dataclass(frozen=True, eq=False, kw_only=True)
class ServedRecord(Result):
    """What a model served for one portfolio, and a backtest's tests of it.

    `rows` is by date, with `fit`, `as_of`, `return`, `pit`, and columns such as `var_0.99` and `es_0.99`.
    """

    model: str
    verdict: str
    notes: list[str]
    unit: str | None
    levels: list[dict[str, Any]] = field(repr=False)
    pit: dict[str, Any] = field(repr=False)
    rows: pd.DataFrame = field(repr=False)

    @classmethod
    def _convert(cls, document: Document) -> Document:
        rows = document["rows"]
        columns = {name: column(rows, name) for name in ("fit", "as_of", "return", "pit")}
        for name in ("var", "es"):
            for place, at in enumerate(document["levels"]):
                columns[f"{name}_{at['level']}"] = [row[name][place] for row in rows]
        return {"rows": pd.DataFrame(columns, date_index(column(rows, "date")))}


@dataclass(frozen=True, eq=False, kw_only=True)
class Evaluation(Result):
    """A backtest's tests of your own VaR and ES. `rows` counts those tested, and `zone` is Basel's."""

    verdict: str
    notes: list[str]
    level: float
    rows: int
    first_date: str | int
    last_date: str | int
    breaches: int
    due: float
    zone: str
    pinball: float
    breach_dates: list[str | int] = field(repr=False)
    tests: list[dict[str, Any]] = field(repr=False)
