"""From a backtest's rows to its summary."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean

import numpy as np

from densecast.arrays import Array, Flags
from densecast.evaluation.backtests import conclusions
from densecast.evaluation.backtests.nesting import likelihood_ratios
from densecast.evaluation.backtests.pieces import Attempt, BacktestRuns
from densecast.evaluation.backtests.scoring import row_scores, scoreboard
from densecast.evaluation.backtests.summary import (
    AssetResult,
    BacktestSummary,
    LevelResult,
    PitTests,
    PortfolioResult,
    Refits,
    RefitWarning,
    SpecResult,
)
from densecast.evaluation.statistics import breaches
from densecast.evaluation.statistics.dynamic_quantile import dynamic_quantile
from densecast.evaluation.statistics.pit import DISCREPANCY_POINTS, discrepancy, pit_tests
from densecast.evaluation.statistics.shortfall import Tail, acerbi_szekely
from densecast.evaluation.verdicts import inconclusive
from densecast.numerics.threads import one_blas_thread
from densecast.wording import quoted

_TIE = 1e-9  # in mean log score
_LEVEL_TESTS = (
    "z",
    "kupiec",
    "christoffersen_independence",
    "christoffersen",
    "dynamic_quantile",
    "traffic_light",
    "acerbi_szekely",
)


def summarise(backtest: BacktestRuns) -> BacktestSummary:
    with one_blas_thread():
        boards = tuple(scoreboard(rule, scores) for rule, scores in row_scores(backtest))
        specs = tuple(_spec(backtest, label, boards[0].means) for label in backtest.runs)
    # Calibration leaves the joint density alone, so its effect shows in the portfolios only.
    portfolio_scores = {label: run.columns["log_density"].mean() for label, run in backtest.runs.items()}
    ranked = sorted(specs, key=lambda spec: (spec.rank, -portfolio_scores[spec.label]))
    return BacktestSummary(
        verdict=conclusions.overall(ranked, boards[0]),
        ranking=tuple(spec.label for spec in ranked),
        warnings=tuple(conclusions.warnings(specs)),
        notes=(*backtest.notes, *_flat_notes(backtest)),
        assets=backtest.assets,
        portfolios=backtest.portfolios,
        levels=backtest.levels,
        window=backtest.window,
        expanding=backtest.expanding,
        refit_every=backtest.refit_every,
        rows=len(backtest.dates),
        first_date=backtest.dates[0],
        last_date=backtest.dates[-1],
        specs=specs,
        scores=boards,
        likelihood_ratios=tuple(likelihood_ratios(backtest.specs, backtest.runs)),
        discrepancy_points=tuple(DISCREPANCY_POINTS.tolist()),
    )


def _flat_notes(backtest: BacktestRuns) -> Iterator[str]:
    for index, portfolio in enumerate(backtest.portfolios):
        if flat := int((~backtest.held(index)).sum()):
            yield (
                f"Portfolio {quoted(portfolio)} is flat in {flat} of {len(backtest.dates)} rows. Its risk "
                "is 0 there, and its tests and scores leave those rows out."
            )


def _spec(backtest: BacktestRuns, label: str, log_scores: Mapping[str, float]) -> SpecResult:
    columns = backtest.runs[label].columns
    portfolios = tuple(
        PortfolioResult(
            portfolio,
            _pit(columns["pit"][backtest.held(index), index]),
            tuple(
                _level(columns, backtest.held(index), index, place, level)
                for place, level in enumerate(backtest.levels)
            ),
        )
        for index, portfolio in enumerate(backtest.portfolios)
    )
    pits = zip(backtest.assets, columns["marginal_pit"].T, columns["conditional_pit"].T, strict=True)
    return SpecResult(
        label=label,
        spec=backtest.specs[label].to_dict(),
        rank=1 + sum(other > log_scores[label] + _TIE for other in log_scores.values()),
        log_score=log_scores[label],
        verdict=conclusions.of_spec(label, portfolios),
        refits=_refits(backtest.runs[label].attempts, [run.attempts for run in backtest.runs.values()]),
        portfolios=portfolios,
        assets=tuple(AssetResult(asset, _pit(marginal), _pit(given)) for asset, marginal, given in pits),
    )


def _pit(pits: Array) -> PitTests:
    return PitTests(pit_tests(pits), tuple(np.round(discrepancy(pits), 7).tolist()))


def _level(
    columns: Mapping[str, Array], held: Flags, portfolio: int, place: int, level: float
) -> LevelResult:
    if not held.any():
        reason = "The portfolio is flat in every row."
        return LevelResult(
            level, 0, 0.0, "green", reason, tuple(inconclusive(n, reason) for n in _LEVEL_TESTS)
        )
    returns = columns["returns"][held, portfolio]
    tail, deeper = (
        Tail(columns[f"{prefix}var"][held, portfolio, place], columns[f"{prefix}es"][held, portfolio, place])
        for prefix in ("", "deeper_")
    )
    breached = returns < -tail.var
    coverage, light = breaches.christoffersen(breached, level), breaches.traffic_light(breached, level)
    return LevelResult(
        level=level,
        breaches=int(breached.sum()),
        due=round(len(returns) * (1.0 - level), 9),
        zone=light.zone,
        verdict=f"{breaches.counted_breaches(breached, level)}. {coverage.verdict}",
        tests=(
            breaches.z_test(breached, level),
            breaches.kupiec(breached, level),
            breaches.independence(breached, level),
            coverage,
            dynamic_quantile(breached, tail.var, level),
            light.test,
            acerbi_szekely(returns, tail, deeper, level),
        ),
    )


def _refits(attempts: Sequence[Attempt], of_all_specs: Sequence[Sequence[Attempt]]) -> Refits:
    path = tuple(attempt.refit for attempt in attempts)
    statuses = Counter(refit.status for refit in path)
    shared = [
        refit
        for refit, others in zip(path, zip(*of_all_specs, strict=True), strict=True)
        if all(other.refit.status != "failed" for other in others)
    ]
    counts = Counter(code for attempt in attempts for code in attempt.warnings)
    messages = {code: message for attempt in attempts for code, message in attempt.warnings.items()}
    return Refits(
        count=len(path),
        failed=statuses["failed"],
        unconverged=statuses["unconverged"],
        mean_aic=fmean(refit.aic or 0.0 for refit in shared),
        mean_bic=fmean(refit.bic or 0.0 for refit in shared),
        warnings=tuple(RefitWarning(code, count, messages[code]) for code, count in counts.most_common()),
        path=path,
    )
