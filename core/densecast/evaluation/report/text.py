"""A backtest's chief findings, for a terminal."""

import textwrap
from collections.abc import Sequence
from dataclasses import astuple

from densecast.evaluation.backtests.conclusions import against_best, named, percent
from densecast.evaluation.backtests.scoring import deciding_board
from densecast.evaluation.backtests.summary import BacktestSummary, SpecResult
from densecast.evaluation.report.formatting import (
    by_portfolios,
    design,
    holding_text,
    number,
    p_value,
    score_name,
    spec_text,
)
from densecast.evaluation.verdicts import Verdict

_WIDTH = 100
_MOST_WEIGHTS = 12
_COVARIANCE = ("QLIKE", "Mahalanobis", "min-var volatility", "bias")
_VAR_TESTS = {
    "Kupiec": "kupiec",
    "Christoffersen": "christoffersen",
    "DQ": "dynamic_quantile",
    "ES": "acerbi_szekely",
}
_PIT_TESTS = ("KS", "LM", "Berkowitz")
_MARKS = {"passed": " ", "rejected": "*", "inconclusive": "?"}
_KEY = "Tests show their p-values: * is rejected at 5%, and ? is inconclusive, as with too few rows."
_BASEL = "Basel's colour is for the latest 250 rows, all out of sample."


def describe(summary: BacktestSummary) -> str:
    specs = by_portfolios(summary)
    gaps = against_best(summary.scores[0], summary.ranking[0])
    ranks = [
        [
            spec.label,
            str(spec.rank),
            f"{spec.log_score:.4f}",
            _marked(gaps[spec.label].test) if spec.label in gaps else "",
            *map(str, (spec.refits.count, spec.refits.failed, spec.refits.unconverged)),
        ]
        for spec in specs
    ]
    blocks = [
        *(_wrapped(text) for text in (summary.verdict, design(summary))),
        "\n".join(map(_wrapped, _definitions(summary))),
        _comparison(summary, specs),
        _table(
            ["joint density", "rank", "log score", "against best", "fits", "failed", "unconverged"], ranks
        ),
    ]
    for index, portfolio in enumerate(summary.portfolios):
        results = {spec.label: spec.portfolios[index] for spec in specs}
        levels = [
            [label, percent(at.level), str(at.breaches), f"{at.due:.1f}", at.zone]
            + [_marked(named(at.tests, name)) for name in _VAR_TESTS.values()]
            for label, result in results.items()
            for at in result.levels
        ]
        pits = [[label, *map(_marked, result.pit.tests)] for label, result in results.items()]
        blocks.append(
            _table([f"VaR of {portfolio}", "level", "breaches", "due", "Basel", *_VAR_TESTS], levels)
        )
        blocks.append(_table([f"PIT of {portfolio}", *_PIT_TESTS], pits))
    remarks = [f"Note: {note}" for note in summary.notes] + [f"Warning: {each}" for each in summary.warnings]
    return "\n\n".join([*blocks, "\n".join([_KEY, _BASEL, *remarks])])


def _definitions(summary: BacktestSummary) -> list[str]:
    return [f"Spec {spec.label}: {spec_text(spec)}." for spec in summary.specs] + [
        f"Portfolio {each.portfolio}: {holding_text(each, _MOST_WEIGHTS)}." for each in summary.holdings
    ]


def _comparison(summary: BacktestSummary, specs: Sequence[SpecResult]) -> str:
    board, rows = deciding_board(summary.scores), []
    for spec in specs:
        chance = (board.confidence_p_values or {}).get(spec.label)
        mark = "*" if chance is not None and spec.label not in (board.confidence_set or ()) else " "
        of_covariance = map(number, astuple(spec.covariance)) if spec.covariance else "-" * len(_COVARIANCE)
        rows.append([spec.label, number(board.means[spec.label]), p_value(chance) + mark, *of_covariance])
    return _table(["spec", score_name(board), "in best set", *_COVARIANCE], rows)


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _WIDTH, break_long_words=False, break_on_hyphens=False)


def _marked(test: Verdict) -> str:
    return p_value(test.p_value) + _MARKS[test.outcome]


def _table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    return "\n".join(
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
        for first, *rest in (headings, *rows)
    )
