"""Compute a backtest's summary from its rows: run the tests, and gather the scores."""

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


def summarise(runs: BacktestRuns) -> BacktestSummary:
    with one_blas_thread():
        boards = tuple(scoreboard(rule, scores) for rule, scores in row_scores(runs))
        specs = tuple(_spec(runs, label, boards[0].means) for label in runs.by_spec)
    # Calibration leaves the joint density alone, so its effect shows in the portfolios only.
    portfolio_scores = {label: run.columns["log_density"].mean() for label, run in runs.by_spec.items()}
    ranked = sorted(specs, key=lambda spec: (spec.rank, -portfolio_scores[spec.label]))
    return BacktestSummary(
        verdict=conclusions.overall(ranked, boards[0]),
        ranking=tuple(spec.label for spec in ranked),
        warnings=tuple(conclusions.warnings(specs)),
        notes=(*runs.notes, *_flat_notes(runs)),
        assets=runs.assets,
        portfolios=runs.portfolios,
        levels=runs.levels,
        window=runs.window,
        expanding=runs.expanding,
        refit_every=runs.refit_every,
        rows=len(runs.dates),
        first_date=runs.dates[0],
        last_date=runs.dates[-1],
        specs=specs,
        scores=boards,
        likelihood_ratios=tuple(likelihood_ratios(runs.specs, runs.by_spec)),
        discrepancy_points=tuple(DISCREPANCY_POINTS.tolist()),
    )


def _flat_notes(runs: BacktestRuns) -> Iterator[str]:
    for index, portfolio in enumerate(runs.portfolios):
        if flat := int((~runs.held(index)).sum()):
            yield (
                f"Portfolio {quoted(portfolio)} is flat in {flat} of {len(runs.dates)} rows. Its risk "
                "is 0 there, and its tests and scores leave those rows out."
            )


def _spec(runs: BacktestRuns, label: str, log_scores: Mapping[str, float]) -> SpecResult:
    columns = runs.by_spec[label].columns
    portfolios = tuple(
        PortfolioResult(
            portfolio,
            _pit(columns["pit"][runs.held(index), index]),
            tuple(
                _level(columns, runs.held(index), index, place, level)
                for place, level in enumerate(runs.levels)
            ),
        )
        for index, portfolio in enumerate(runs.portfolios)
    )
    pits = zip(runs.assets, columns["marginal_pit"].T, columns["conditional_pit"].T, strict=True)
    return SpecResult(
        label=label,
        spec=runs.specs[label].to_dict(),
        rank=1 + sum(other > log_scores[label] + _TIE for other in log_scores.values()),
        log_score=log_scores[label],
        verdict=conclusions.of_spec(label, portfolios),
        refits=_refits(runs.by_spec[label].attempts, [run.attempts for run in runs.by_spec.values()]),
        portfolios=portfolios,
        assets=tuple(AssetResult(asset, _pit(marginal), _pit(given)) for asset, marginal, given in pits),
    )


def _pit(pits: Array) -> PitTests:
    pits = pits[~np.isnan(pits)]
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
