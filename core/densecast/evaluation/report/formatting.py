"""Formatting of names and numbers, shared by the page and the text."""

from densecast.evaluation.backtests.conclusions import percent
from densecast.evaluation.backtests.scoring import Rule
from densecast.evaluation.backtests.summary import BacktestSummary, Holding, Scoreboard, SpecResult
from densecast.wording import counted, quoted

TESTS = {
    "kolmogorov_smirnov": "Kolmogorov-Smirnov",
    "serial_correlation": "Serial correlation (LM)",
    "berkowitz": "Berkowitz",
    "z": "z",
    "kupiec": "Kupiec",
    "christoffersen_independence": "Independence",
    "christoffersen": "Christoffersen",
    "dynamic_quantile": "Dynamic quantile",
    "traffic_light": "Basel traffic light",
    "acerbi_szekely": "Acerbi-Szekely (ES)",
}
_SCORES = {
    "joint": "Joint log score",
    "portfolio": "Log score",
    "censored": "Censored likelihood",
    "pinball": "Pinball loss",
    "relative_pinball": "VaR loss",
    "qlike": "QLIKE",
    "min_variance": "Minimum-variance portfolio's variance",
    "weighted_portfolio": "Tail-weighted log score",
    "marginal": "Marginal log score",
    "conditional": "Conditional log score",
    "weighted_marginal": "Tail-weighted marginal log score",
    "weighted_conditional": "Tail-weighted conditional log score",
}


def score_name(rule: Rule | Scoreboard) -> str:
    return _SCORES[rule.score] + ("" if rule.level is None else f" at {percent(rule.level)}")


def p_value(value: float | None) -> str:
    return "-" if value is None else "<0.001" if value < 0.001 else f"{value:.3f}"


def number(value: float | None, digits: int = 4) -> str:
    if value is None:
        return "-"
    return (
        f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) or value.is_integer() else f"{value:#.{digits}g}"
    )


def design(summary: BacktestSummary) -> str:
    first, last = (
        date if isinstance(date, str) else f"row {date}" for date in (summary.first_date, summary.last_date)
    )
    window = f"{'An expanding' if summary.expanding else 'A rolling'} window of {summary.window:,} rows"
    if summary.refit_every is None:
        fitting = f"One fit, on the {summary.window:,} rows before"
    else:
        fitting = f"{window}, refitted every {counted(summary.refit_every, 'row').removeprefix('1 ')}"
    reach = "one-step" if summary.horizon == 1 else f"{summary.horizon}-row"
    forecasts = f"{summary.rows:,} {reach} forecast{'s' * (summary.rows > 1)}"
    source = "" if summary.dataset is None else f" in {summary.dataset!r}"
    text = (
        f"{forecasts} of {counted(len(summary.assets), 'asset')}{source}, from {first} to {last}. {fitting}."
    )
    if summary.horizon == 1:
        return text
    return (
        f"{text} The periods do not overlap, and each has {summary.paths:,} paths from seed {summary.seed}. "
        "The scores of the joint density, the covariance and the assets are for one row ahead."
    )


def by_portfolios(summary: BacktestSummary) -> list[SpecResult]:
    return sorted(summary.specs, key=lambda spec: summary.portfolio_ranking.index(spec.label))


def spec_text(spec: SpecResult) -> str:
    return ", ".join(key if value is True else f"{key} {value}" for key, value in spec.spec.items() if value)


def holding_text(holding: Holding, most: int | None = None) -> str:
    if holding.weights is None:
        return "Each spec's own portfolio of minimum variance, chosen anew for each forecast"
    named = [f"{quoted(asset)} {weight:.6g}" for asset, weight in holding.weights.items()]
    hidden = 0 if most is None else max(len(named) - most, 0)
    text = ", ".join(named[:most]) + (f" and {hidden} more" if hidden else "") or "nothing"
    return f"Dated weights, which end with {text}" if holding.kind == "dated" else text
