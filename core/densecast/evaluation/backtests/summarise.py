"""Compute a backtest's summary from its rows: run the tests, and gather the scores."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean

from densecast.arrays import Array, Flags
from densecast.evaluation.backtests import conclusions
from densecast.evaluation.backtests.covariance import covariance_result, outweighing_rows
from densecast.evaluation.backtests.nesting import likelihood_ratios
from densecast.evaluation.backtests.pieces import Attempt, BacktestRuns
from densecast.evaluation.backtests.scoring import deciding_board, row_scores, scoreboard
from densecast.evaluation.backtests.summary import (
    AssetResult,
    BacktestSummary,
    PortfolioResult,
    Refits,
    RefitWarning,
    SpecResult,
)
from densecast.evaluation.statistics.levels import LevelResult, judge_level, judge_pits
from densecast.evaluation.statistics.pit import DISCREPANCY_POINTS
from densecast.evaluation.statistics.shortfall import Tail
from densecast.numerics.threads import one_blas_thread
from densecast.wording import quoted

_TIE = 1e-9  # in mean log score


def summarise(runs: BacktestRuns) -> BacktestSummary:
    with one_blas_thread():
        boards = tuple(scoreboard(rule, scores) for rule, scores in row_scores(runs))
        specs = tuple(_spec(runs, label, boards[0].means) for label in runs.by_spec)
    # Calibration leaves the joint density alone, so its effect shows in the portfolios only.
    deciding = deciding_board(boards)
    by_portfolios = deciding.ranking or ()
    tie_breaks = {
        label: -run.columns["log_density"].mean() if runs.horizon == 1 else by_portfolios.index(label)
        for label, run in runs.by_spec.items()
    }
    ranked = sorted(specs, key=lambda spec: (spec.rank, tie_breaks[spec.label]))
    return BacktestSummary(
        verdict=conclusions.overall(specs, deciding, [runs.portfolios[i] for i in runs.common_portfolios]),
        ranking=tuple(spec.label for spec in ranked),
        warnings=tuple(conclusions.warnings(specs)),
        notes=(*runs.notes, *_flat_notes(runs), *outweighing_rows(runs)),
        assets=runs.assets,
        portfolios=runs.portfolios,
        levels=runs.levels,
        window=runs.window,
        expanding=runs.expanding,
        refit_every=runs.refit_every,
        rows=len(runs.periods),
        first_date=runs.dates[0],
        last_date=runs.dates[-1],
        specs=specs,
        scores=boards,
        likelihood_ratios=tuple(likelihood_ratios(runs.specs, runs.by_spec)),
        discrepancy_points=tuple(DISCREPANCY_POINTS.tolist()),
        portfolio_ranking=by_portfolios,
        dataset=runs.dataset,
        holdings=runs.holdings,
        horizon=runs.horizon,
        paths=runs.paths,
        seed=runs.seed,
    )


def _flat_notes(runs: BacktestRuns) -> Iterator[str]:
    for index, portfolio in enumerate(runs.portfolios):
        if flat := int((~runs.held(index)).sum()):
            yield (
                f"Portfolio {quoted(portfolio)} is flat in {flat} of {len(runs.periods)} rows. Its risk "
                "is 0 there, and its tests and scores leave those rows out."
            )


def _spec(runs: BacktestRuns, label: str, log_scores: Mapping[str, float]) -> SpecResult:
    columns = runs.by_spec[label].columns
    portfolios = tuple(
        PortfolioResult(
            portfolio,
            judge_pits(columns["pit"][runs.held(index), index]),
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
        assets=tuple(
            AssetResult(asset, judge_pits(marginal), judge_pits(given)) for asset, marginal, given in pits
        ),
        covariance=covariance_result(columns),
    )


def _level(
    columns: Mapping[str, Array], held: Flags, portfolio: int, place: int, level: float
) -> LevelResult:
    tail, deeper = (
        Tail(columns[f"{prefix}var"][held, portfolio, place], columns[f"{prefix}es"][held, portfolio, place])
        for prefix in ("", "deeper_")
    )
    return judge_level(columns["returns"][held, portfolio], level, tail.var, tail.es, deeper)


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
