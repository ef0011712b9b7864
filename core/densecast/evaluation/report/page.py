"""The report: one HTML page that holds its own scripts, styles and data."""

from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from densecast.evaluation.backtests.conclusions import against_best, named, percent
from densecast.evaluation.backtests.pieces import BacktestRuns
from densecast.evaluation.backtests.scoring import deciding_board, row_scores
from densecast.evaluation.backtests.summary import BacktestSummary, SpecResult
from densecast.evaluation.report import formatting
from densecast.evaluation.report.charts import Chart, Charts

_MOST_CHARTED_ASSETS = 30


class _PortfolioCharts(NamedTuple):
    """The charts of one portfolio's section of the page."""

    name: str
    against_var: list[Chart]
    histograms: list[Chart]
    discrepancies: list[Chart]


def render(runs: BacktestRuns, summary: BacktestSummary) -> str:
    specs = formatting.by_portfolios(summary)
    charts = Charts(runs)
    return _template().render(
        summary=summary,
        specs=specs,
        dates=runs.periods,
        deciding=deciding_board(summary.scores),
        gaps=against_best(summary.scores[0], summary.ranking[0]),
        portfolios=[_portfolio(charts, runs, specs, index) for index in range(len(runs.portfolios))],
        assets={
            asset: _asset(charts, runs, specs, index)
            for index, asset in enumerate(runs.assets[:_MOST_CHARTED_ASSETS])
        },
        cumulative=_cumulative(charts, runs, specs[0].label) if specs[1:] else [],
        criteria=[charts.criterion(name, specs) for name in ("aic", "bic") if specs[0].refits.count > 1],
        plotly=files("plotly").joinpath("package_data/plotly.min.js").read_text(encoding="utf-8"),
    )


def _portfolio(
    charts: Charts, runs: BacktestRuns, specs: Sequence[SpecResult], index: int
) -> _PortfolioCharts:
    labels, name = [spec.label for spec in specs], runs.portfolios[index]
    held, curves = runs.held(index), {spec.label: spec.portfolios[index].pit.discrepancy for spec in specs}
    tested = labels if held.any() else []
    return _PortfolioCharts(
        name,
        [charts.against_var(label, index) for label in labels],
        [charts.histogram(label, label, runs.by_spec[label].columns["pit"][held, index]) for label in tested],
        charts.discrepancies(name, curves, int(held.sum())) if tested else [],
    )


def _asset(charts: Charts, runs: BacktestRuns, specs: Sequence[SpecResult], index: int) -> list[Chart]:
    drawn = []
    # The first asset is given no others, so its conditional PIT is the marginal.
    for kind in ("marginal", "conditional") if index else ("marginal",):
        curves = {spec.label: getattr(spec.assets[index], kind).discrepancy for spec in specs}
        drawn += charts.discrepancies(kind.capitalize(), curves, max(int(runs.present(index).sum()), 1))
        for label in curves:
            pits = runs.by_spec[label].columns[f"{kind}_pit"][runs.present(index), index]
            drawn += [charts.histogram(f"{kind.capitalize()}: {label}", label, pits)] if len(pits) else []
    return drawn


def _cumulative(charts: Charts, runs: BacktestRuns, best: str) -> list[Chart]:
    return [
        charts.cumulative(
            formatting.score_name(rule) + ("" if rule.portfolio is None else f": {rule.portfolio}"),
            scores,
            rule,
            best,
        )
        for rule, scores in row_scores(runs)
        if rule.is_proper and rule.asset is None and rule.level in (None, max(runs.levels))
    ]


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("densecast.evaluation.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {"percent": percent, "number": formatting.number, "p": formatting.p_value}
    environment.globals |= {
        "design": formatting.design,
        "holding_text": formatting.holding_text,
        "named": named,
        "spec_text": formatting.spec_text,
        "score_name": formatting.score_name,
        "test_names": formatting.TESTS,
    }
    return environment.get_template("report.html")
