"""Score each spec by every rule, rank the specs, and test the differences."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array, Flags
from densecast.evaluation.backtests.covariance import has_covariance_scores
from densecast.evaluation.backtests.pieces import BacktestRuns
from densecast.evaluation.backtests.summary import Difference, Scoreboard
from densecast.evaluation.statistics.comparison import amisano_giacomini
from densecast.evaluation.statistics.confidence_set import LEAST_ROWS, confidence_p_values
from densecast.evaluation.statistics.scores import censored, pinball, tail_weighted
from densecast.evaluation.verdicts import SIGNIFICANCE
from densecast.wording import quoted

_OF_PORTFOLIOS = ("returns", "log_density", "mean", "volatility", "threshold", "below_threshold", "var")
_LOSSES = ("pinball", "relative_pinball", "qlike", "min_variance")


class Rule(NamedTuple):
    """A scoring rule, and the portfolio, asset or level that it is applied to."""

    score: str
    asset: str | None = None
    portfolio: str | None = None
    level: float | None = None

    @property
    def is_proper(self) -> bool:
        return not self.score.startswith("weighted")

    @property
    def higher_is_better(self) -> bool:
        return self.score not in _LOSSES

    @property
    def is_by_period(self) -> bool:
        return self.portfolio is not None or self.score == "relative_pinball"


def row_scores(runs: BacktestRuns) -> Iterator[tuple[Rule, dict[str, Array]]]:
    """For each rule, each spec's score in every row that the rule `counts`."""
    for scored in zip(*(_scores(runs, run.columns) for run in runs.by_spec.values()), strict=True):
        yield scored[0][0], {label: scores for label, (_, scores) in zip(runs.by_spec, scored, strict=True)}


def counts(runs: BacktestRuns, rule: Rule) -> Flags | slice:
    """The rows that a rule scores."""
    if rule.asset is not None:
        return runs.present(runs.assets.index(rule.asset))
    if rule.score == "relative_pinball":
        return _any_held(runs)
    return slice(None) if rule.portfolio is None else runs.held(runs.portfolios.index(rule.portfolio))


def scoreboard(rule: Rule, scores: Mapping[str, Array]) -> Scoreboard:
    means = {label: _mean(values) for label, values in scores.items()}
    ranking = tuple(sorted(means, key=means.__getitem__, reverse=rule.higher_is_better))
    first, *others = scores
    # Every pair for every asset would be too many to read.
    pairs = combinations(ranking if rule.is_proper else scores, 2)
    p_values = _confidence(rule, scores)
    return Scoreboard(
        *rule,
        higher_is_better=rule.higher_is_better,
        means=means,
        ranking=ranking if rule.is_proper else None,
        differences=tuple(
            _difference(rule, scores, *pair)
            for pair in (pairs if rule.asset is None else ((other, first) for other in others))
        ),
        confidence_set=None if p_values is None else tuple(s for s in ranking if p_values[s] >= SIGNIFICANCE),
        confidence_p_values=p_values,
    )


def deciding_board(boards: Sequence[Scoreboard]) -> Scoreboard:
    """The one that ranks the specs for the portfolios that were asked about."""
    by_score = {board.score: board for board in boards}
    return by_score.get("relative_pinball") or by_score.get("min_variance") or by_score["joint"]


def _confidence(rule: Rule, scores: Mapping[str, Array]) -> dict[str, float] | None:
    if rule.asset is not None or rule.portfolio is not None or len(scores) < 2:
        return None
    losses = np.array(list(scores.values())) * (-1.0 if rule.higher_is_better else 1.0)
    if losses.shape[1] < LEAST_ROWS:
        return None
    return dict(zip(scores, confidence_p_values(losses).tolist(), strict=True))


def _difference(rule: Rule, scores: Mapping[str, Array], spec: str, against: str) -> Difference:
    if rule.is_proper:
        words = [f"{quoted(label)} forecasts better, by more than chance." for label in (spec, against)]
    else:
        words = [
            f"{quoted(label)} scores higher, which under this rule need not mean better."
            for label in (spec, against)
        ]
    higher, lower = words if rule.higher_is_better else words[::-1]
    test = amisano_giacomini(scores[spec], scores[against], higher=higher, lower=lower)
    return Difference(spec, against, _mean(scores[spec] - scores[against]), test)


def _mean(scores: Array) -> float:
    return float(scores.mean()) if len(scores) else 0.0


def _scores(runs: BacktestRuns, columns: Mapping[str, Array]) -> Iterator[tuple[Rule, Array]]:
    joint = columns["log_score"]
    yield Rule("joint"), joint
    for index in runs.common_portfolios:
        yield from _portfolio_scores(runs, columns, index)
    for index, asset in enumerate(runs.assets):
        present = runs.present(index)
        marginal, shocks = (columns[name][present, index] for name in ("marginal_log_score", "shocks"))
        kinds = {"marginal": marginal} | (
            {"conditional": joint[present] - marginal} if runs.assets[1:] else {}
        )
        for kind, log_score in kinds.items():
            yield Rule(kind, asset), log_score
            yield Rule(f"weighted_{kind}", asset), tail_weighted(log_score, shocks)
    if (held := _any_held(runs)).any():
        yield Rule("relative_pinball"), _relative_pinball(runs, columns)[held]
    if has_covariance_scores(columns):
        yield Rule("qlike"), columns["qlike"]
        yield Rule("min_variance"), columns["least_return"] ** 2


def _portfolio_scores(
    runs: BacktestRuns, columns: Mapping[str, Array], index: int
) -> Iterator[tuple[Rule, Array]]:
    """Paths give no density, so at a horizon there is only the pinball loss."""
    own = {name: columns[name][runs.held(index), index] for name in _OF_PORTFOLIOS if name in columns}
    portfolio, returns, log_score = runs.portfolios[index], own["returns"], own.get("log_density")
    if log_score is not None:
        yield Rule("portfolio", None, portfolio), log_score
        in_tail = censored(log_score, returns, own["threshold"], own["below_threshold"])
        yield Rule("censored", None, portfolio), in_tail
    for level, losses in zip(runs.levels, own["var"].T, strict=True):
        yield Rule("pinball", None, portfolio, level), pinball(returns, losses, level)
    if log_score is not None:
        weighted = tail_weighted(log_score, (returns - own["mean"]) / own["volatility"])
        yield Rule("weighted_portfolio", None, portfolio), weighted


def _any_held(runs: BacktestRuns) -> Flags:
    held = np.array([runs.held(index) for index in runs.common_portfolios], dtype=bool)
    return np.asarray(held.reshape(-1, len(runs.periods)).any(axis=0))


def _relative_pinball(runs: BacktestRuns, columns: Mapping[str, Array]) -> Array:
    """The mean over portfolios and levels. Each portfolio's unit is its mean absolute return."""
    losses = []
    for index in runs.common_portfolios:
        returns = columns["returns"][:, index]
        if size := _mean(np.abs(returns[runs.held(index)])):
            levels = zip(runs.levels, columns["var"][:, index].T, strict=True)
            losses += [pinball(returns, var, level) / size for level, var in levels]
    return np.asarray(np.mean(losses, axis=0)) if losses else np.zeros(len(runs.periods))
