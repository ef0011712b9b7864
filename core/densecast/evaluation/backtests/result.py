"""A finished backtest, and its stored form."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from functools import cached_property

import numpy as np

from densecast.errors import InputError
from densecast.evaluation.backtests.covariance import COVARIANCE_COLUMNS, has_covariance_scores
from densecast.evaluation.backtests.forecast_series import AssetSeries, PortfolioSeries
from densecast.evaluation.backtests.holdings import describe_holding
from densecast.evaluation.backtests.periods import row_labels
from densecast.evaluation.backtests.pieces import BacktestRuns, Piece, join_columns, piece_facts, piece_from
from densecast.evaluation.backtests.plan import BacktestPlan, Chunk
from densecast.evaluation.backtests.summarise import summarise
from densecast.evaluation.backtests.summary import BacktestSummary, Holding
from densecast.spec import parse_spec
from densecast.storage import pack, unpack
from densecast.wording import counted, listed, quoted

_SETTINGS = ("assets", "portfolios", "levels", "window", "expanding", "refit_every", "dates", "notes")
_LATER_SETTINGS = ("dataset", "horizon", "paths", "seed")  # An earlier release stored none of them.


class Backtest:
    """Each spec's forecasts out of sample, and what the tests make of them. Print it for the findings."""

    def __init__(self, runs: BacktestRuns) -> None:
        self._runs = runs
        for run in runs.by_spec.values():
            for column in run.columns.values():
                column.flags.writeable = False

    @cached_property
    def summary(self) -> BacktestSummary:
        """Every statistic. They are computed on first use."""
        return summarise(self._runs)

    def series(self, spec: str | None = None, portfolio: str | None = None) -> PortfolioSeries:
        """A label may be left out where there is only one."""
        runs = self._runs
        spec = _pick("spec", spec, list(runs.by_spec))
        portfolio = _pick("portfolio", portfolio, runs.portfolios)
        columns, index = runs.by_spec[spec].columns, runs.portfolios.index(portfolio)
        columns = {"log_density": np.full(columns["pit"].shape, np.nan), **columns}
        names = ("returns", "mean", "volatility", "pit", "log_density", "var", "es")
        arrays = {name: columns[name][:, index] for name in names}
        return PortfolioSeries(spec, portfolio, runs.levels, runs.periods, **arrays, horizon=runs.horizon)

    def asset_series(self, spec: str | None = None) -> AssetSeries:
        runs = self._runs
        spec = _pick("spec", spec, list(runs.by_spec))
        names = ("log_score", "shocks", "marginal_log_score", "marginal_pit", "conditional_pit")
        arrays = {name: runs.by_spec[spec].columns[name] for name in names}
        return AssetSeries(spec, runs.assets, runs.dates, **arrays)

    def report(self) -> str:
        """One HTML page, which needs no network. Save it as UTF-8."""
        from densecast.evaluation.report.page import render

        return render(self._runs, self.summary)

    def __str__(self) -> str:
        from densecast.evaluation.report.text import describe

        return describe(self.summary)

    def __repr__(self) -> str:
        runs = self._runs
        return f"<Backtest: {listed(list(runs.by_spec))}, {counted(len(runs.periods), 'forecast')}>"


def merge(plan: BacktestPlan, pieces: Iterable[Piece]) -> Backtest:
    """The pieces may come in any order, and must cover the plan exactly once."""
    ordered, by_spec = sorted(pieces, key=lambda piece: piece.chunk), {}
    if not all(has_covariance_scores(piece.columns) for piece in ordered):
        ordered = [_without_covariance_scores(piece) for piece in ordered]
    for label in plan.specs:
        own = [piece for piece in ordered if piece.chunk.spec == label]
        if [0, *(piece.chunk.stop for piece in own)] != [*(piece.chunk.first for piece in own), plan.refits]:
            raise ValueError(f"The pieces of spec {quoted(label)} do not cover its refits exactly once.")
        attempts = tuple(attempt for piece in own for attempt in piece.attempts)
        by_spec[label] = Piece(
            Chunk(label, 0, plan.refits), attempts, join_columns([each.columns for each in own])
        )
    return Backtest(
        BacktestRuns(
            assets=plan.sample.assets,
            portfolios=tuple(plan.portfolios),
            levels=plan.levels,
            window=plan.window,
            expanding=plan.expanding,
            refit_every=plan.refit_every,
            dates=row_labels(plan.sample, plan.rows),
            notes=plan.sample.notes,
            specs=plan.specs,
            by_spec=by_spec,
            holdings=tuple(describe_holding(*each, plan.sample.assets) for each in plan.portfolios.items()),
            dataset=plan.dataset,
            horizon=plan.horizon,
            paths=plan.paths if plan.horizon > 1 else None,
            seed=plan.seed if plan.horizon > 1 else None,
        )
    )


def _without_covariance_scores(piece: Piece) -> Piece:
    kept = {name: column for name, column in piece.columns.items() if name not in COVARIANCE_COLUMNS}
    return replace(piece, columns=kept)


def dump_backtest(backtest: Backtest) -> bytes:
    runs = backtest._runs
    facts = [piece_facts(run) | {"spec": runs.specs[label].to_dict()} for label, run in runs.by_spec.items()]
    arrays = {
        f"{index}.{name}": column
        for index, run in enumerate(runs.by_spec.values())
        for name, column in run.columns.items()
    }
    settings = {name: getattr(runs, name) for name in (*_SETTINGS, *_LATER_SETTINGS)}
    return pack(settings | {"holdings": [asdict(each) for each in runs.holdings], "runs": facts}, arrays)


def load_backtest(data: bytes) -> Backtest:
    facts, arrays = unpack(data)
    specs, by_spec = {}, {}
    for index, each in enumerate(facts["runs"]):
        prefix = f"{index}."
        own = {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
        run = piece_from(each, own)
        specs[run.chunk.spec], by_spec[run.chunk.spec] = parse_spec(each["spec"]), run
    for name in _SETTINGS:
        facts[name] = tuple(facts[name]) if isinstance(facts[name], list) else facts[name]
    settings = {name: facts[name] for name in (*_SETTINGS, *_LATER_SETTINGS) if name in facts}
    holdings = tuple(Holding(**each) for each in facts.get("holdings", ()))
    return Backtest(BacktestRuns(**settings, specs=specs, by_spec=by_spec, holdings=holdings))


def _pick(kind: str, label: str | None, labels: Sequence[str]) -> str:
    if label is None and len(labels) == 1:
        return labels[0]
    if label is None or label not in labels:
        problem = f"has several {kind}s" if label is None else f"has no {kind} {quoted(label)}"
        raise InputError(f"unknown-{kind}", f"The backtest {problem}. Choose from {listed(labels)}.")
    return label
