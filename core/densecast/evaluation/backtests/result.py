"""A finished backtest, and its stored form."""

from collections.abc import Iterable, Sequence
from functools import cached_property

from densecast.errors import InputError
from densecast.evaluation.backtests.periods import row_labels
from densecast.evaluation.backtests.pieces import BacktestRuns, Piece, join_columns, piece_facts, piece_from
from densecast.evaluation.backtests.plan import BacktestPlan, Chunk
from densecast.evaluation.backtests.series import AssetSeries, PortfolioSeries
from densecast.evaluation.backtests.summarise import summarise
from densecast.evaluation.backtests.summary import BacktestSummary
from densecast.spec import parse_spec
from densecast.storage import pack, unpack
from densecast.wording import counted, listed, quoted

_SETTINGS = ("assets", "portfolios", "levels", "window", "expanding", "refit_every", "dates", "notes")


class Backtest:
    """Each spec's forecasts out of sample, and what the tests make of them. Print it for the findings."""

    def __init__(self, record: BacktestRuns) -> None:
        self._record = record
        for run in record.runs.values():
            for column in run.columns.values():
                column.flags.writeable = False

    @cached_property
    def summary(self) -> BacktestSummary:
        """Every statistic. They are computed on first use."""
        return summarise(self._record)

    def series(self, spec: str | None = None, portfolio: str | None = None) -> PortfolioSeries:
        """A label may be left out where there is only one."""
        record = self._record
        spec = _pick("spec", spec, list(record.runs))
        portfolio = _pick("portfolio", portfolio, record.portfolios)
        columns, index = record.runs[spec].columns, record.portfolios.index(portfolio)
        names = ("returns", "mean", "volatility", "pit", "log_density", "var", "es")
        arrays = {name: columns[name][:, index] for name in names}
        return PortfolioSeries(spec, portfolio, record.levels, record.dates, **arrays)

    def asset_series(self, spec: str | None = None) -> AssetSeries:
        record = self._record
        spec = _pick("spec", spec, list(record.runs))
        names = ("log_score", "shocks", "marginal_log_score", "marginal_pit", "conditional_pit")
        arrays = {name: record.runs[spec].columns[name] for name in names}
        return AssetSeries(spec, record.assets, record.dates, **arrays)

    def report(self) -> str:
        """One HTML page, which needs no network. Save it as UTF-8."""
        from densecast.evaluation.report.page import render

        return render(self._record, self.summary)

    def __str__(self) -> str:
        from densecast.evaluation.report.text import describe

        return describe(self.summary)

    def __repr__(self) -> str:
        record = self._record
        return f"<Backtest: {listed(list(record.runs))}, {counted(len(record.dates), 'forecast')}>"


def merge(plan: BacktestPlan, pieces: Iterable[Piece]) -> Backtest:
    """The pieces may come in any order, and must cover the plan exactly once."""
    ordered, runs = sorted(pieces, key=lambda piece: piece.chunk), {}
    for label in plan.specs:
        own = [piece for piece in ordered if piece.chunk.spec == label]
        if [0, *(piece.chunk.stop for piece in own)] != [*(piece.chunk.first for piece in own), plan.refits]:
            raise ValueError(f"The pieces of spec {quoted(label)} do not cover its refits exactly once.")
        attempts = tuple(attempt for piece in own for attempt in piece.attempts)
        runs[label] = Piece(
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
            runs=runs,
        )
    )


def dump_backtest(backtest: Backtest) -> bytes:
    record = backtest._record
    runs = [piece_facts(run) | {"spec": record.specs[label].to_dict()} for label, run in record.runs.items()]
    arrays = {
        f"{index}.{name}": column
        for index, run in enumerate(record.runs.values())
        for name, column in run.columns.items()
    }
    return pack({name: getattr(record, name) for name in _SETTINGS} | {"runs": runs}, arrays)


def load_backtest(data: bytes) -> Backtest:
    facts, arrays = unpack(data)
    specs, runs = {}, {}
    for index, each in enumerate(facts["runs"]):
        prefix = f"{index}."
        own = {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
        run = piece_from(each, own)
        specs[run.chunk.spec], runs[run.chunk.spec] = parse_spec(each["spec"]), run
    for name in _SETTINGS:
        facts[name] = tuple(facts[name]) if isinstance(facts[name], list) else facts[name]
    return Backtest(BacktestRuns(**{name: facts[name] for name in _SETTINGS}, specs=specs, runs=runs))


def _pick(kind: str, label: str | None, labels: Sequence[str]) -> str:
    if label is None and len(labels) == 1:
        return labels[0]
    if label is None or label not in labels:
        problem = f"has several {kind}s" if label is None else f"has no {kind} {quoted(label)}"
        raise InputError(f"unknown-{kind}", f"The backtest {problem}. Choose from {listed(labels)}.")
    return label
