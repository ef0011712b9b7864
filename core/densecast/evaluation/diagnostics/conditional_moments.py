"""Wooldridge's robust conditional moment tests, with the indicators of Storti (2006).

Each asks whether something known a row earlier predicts u_i u_j - h_ij. The indicator is first cleared of
whatever a change in the parameters could do to h_ij, so that their estimation does not matter.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from densecast.arrays import Array
from densecast.evaluation.diagnostics.paths import ForecastPaths, forecast_paths
from densecast.evaluation.diagnostics.results import Pair
from densecast.evaluation.diagnostics.runs import DenseRun
from densecast.evaluation.diagnostics.selection import Selection
from densecast.evaluation.verdicts import Verdict, inconclusive, judge, too_few_rows
from densecast.forecasting import FilteredModel
from densecast.model import DenseModel
from densecast.wording import quoted

_OF_VARIANCES: tuple[int, ...] = (9, 11, 13, 14)
_OF_COVARIANCES = tuple(range(1, 13))
_LEAST_ROWS = 250
_LEAST_EVENTS = 30
_MOST_DIRECTIONS = 24
_MOST_WORK = 1e9  # directions x rows x assets^2
_GAP_WORK = 4e4  # the same for a row with a gap, which is filtered alone
_STEP = 1e-8
_NOISE = 1e-4  # slopes this much smaller than the largest are the error of differencing


def conditional_moments(
    filtered: FilteredModel, selection: Selection, paths: ForecastPaths
) -> dict[Pair, list[Verdict]]:
    """The tests for each pair, and under (asset, asset) for each variance."""
    entries = {(asset, asset): _OF_VARIANCES for asset in selection.assets}
    entries |= dict.fromkeys(selection.pairs, _OF_COVARIANCES)
    counts = {entry: int(paths.usable(*entry).sum()) for entry in entries}
    verdicts = {
        entry: [too_few_rows(_name(k), counts[entry], _LEAST_ROWS) for k in numbers]
        for entry, numbers in entries.items()
        if counts[entry] < _LEAST_ROWS
    }
    if not (tested := [entry for entry in entries if entry not in verdicts]):
        return verdicts
    if (changes := _changes(filtered, selection, paths, tested)) is None:
        reason = "This dynamics ties all its assets together, and there are too many to run this test."
        if np.isnan(filtered.returns).any():
            reason = "Gaps tie all the assets together, and there are too many of them to run this test."
        return verdicts | {e: [inconclusive(_name(k), reason) for k in entries[e]] for e in tested}
    return verdicts | {e: list(_tests(paths, e, entries[e], changes[e])) for e in tested}


def _changes(
    filtered: FilteredModel, selection: Selection, paths: ForecastPaths, entries: list[Pair]
) -> dict[Pair, Array] | None:
    """For each entry, columns that span what the estimates could do to h_ij. None if that costs too much."""
    model = filtered.model
    if not isinstance(model, DenseModel):
        return {entry: _of_levels(paths, entry) for entry in entries}
    structure, rows = model.structure, filtered.returns
    count = min(2 * len(structure.margin.space) + len(structure.dynamics.space) + 3, _MOST_DIRECTIONS)
    work = len(rows) * len(model.assets) ** 2 + _GAP_WORK * np.isnan(rows).any(axis=1).sum()
    if count * work > _MOST_WORK:
        return None
    changes = {entry: np.empty((len(rows), count)) for entry in entries}
    for direction, nudged in enumerate(_nudged(model, count)):
        other = FilteredModel.start(nudged, rows, filtered.keys)
        # Its blocks differ from its runs only for returns that span a gap, which no test takes.
        moved = forecast_paths(other, selection, map(DenseRun.of, other.path()))
        for entry, table in changes.items():
            table[:, direction] = moved.covariance(*entry) - paths.covariance(*entry)
    return changes


def _of_levels(paths: ForecastPaths, entry: Pair) -> Array:
    """The factor model's weights are fixed, so its estimates set only the levels of h_ij."""
    scale = paths.volatility[entry[0]] * paths.volatility[entry[1]]
    return np.column_stack([paths.covariance(*entry), scale, np.full(len(scale), scale.mean())])


def _nudged(model: DenseModel, count: int) -> Iterator[DenseModel]:
    """Small steps in fixed, random directions. Few parameters reach any one h_ij, so these span its gradient.

    The mean stays put, as in the paper: its slope is itself an asymmetry, and would hide the one looked for.
    """
    rng, structure, size = np.random.default_rng(0), model.structure, len(model.assets)
    space = structure.dynamics.space
    for _ in range(count):
        margins = model.margins.nudged(_STEP, rng)
        point = model.dynamics_point + 10.0 * _STEP * rng.standard_normal(len(space))
        shift = _STEP * rng.standard_normal((size, size))
        if not structure.dynamics.models_covariance:
            np.fill_diagonal(shift, 0.0)
        yield replace(
            model,
            margins=margins,
            dynamics_point=np.clip(point, space.lower, space.upper),
            targets={**model.targets, "level": model.targets["level"] + 5.0 * (shift + shift.T)},
        )


def _tests(paths: ForecastPaths, entry: Pair, numbers: tuple[int, ...], changes: Array) -> Iterator[Verdict]:
    first, second = entry
    x, y, covariance = paths.residuals(first), paths.residuals(second), paths.covariance(*entry)
    scale = paths.volatility[first] * paths.volatility[second]
    usable = paths.usable(*entry)
    before = np.flatnonzero(usable[:-1] & usable[1:])
    rows = before + 1
    if not usable.all() and len(rows) < _LEAST_ROWS:
        yield from (too_few_rows(_name(number), len(rows), _LEAST_ROWS) for number in numbers)
        return
    # The variance of u_i u_j under an elliptical law with the residuals' kurtosis. It affects only the power.
    fatness = max(np.mean([paths.shocks[asset][usable] ** 4 for asset in entry]) / 3.0, 1.0)
    spread = (scale * np.sqrt(fatness + (2.0 * fatness - 1.0) * (covariance / scale) ** 2))[rows]
    errors = (x * y - covariance)[rows] / spread
    basis, strengths, _ = np.linalg.svd(changes[rows] / spread[:, None], full_matrices=False)
    basis = basis[:, strengths > _NOISE * strengths[0]]
    subject = "variance" if first == second else "covariance"
    indicators = _indicators(x[before], y[before], quoted(first), quoted(second))
    for number in numbers:
        indicator, event = indicators[number]
        if (events := np.count_nonzero(indicator)) < _LEAST_EVENTS:
            yield inconclusive(
                _name(number), f"Too few rows: this test needs {_LEAST_EVENTS} {event}, and has {events}."
            )
            continue
        weighted = indicator / spread
        scores = errors * (weighted - basis @ (basis.T @ weighted))
        statistic = scores.sum() ** 2 / (scores @ scores)
        sized = ", weighted by the size of the moves" if number in (5, 6, 7, 8, 13, 14) else ""
        too = "low" if scores.sum() * indicator.sum() > 0.0 else "high"
        yield judge(
            _name(number),
            statistic,
            chdtrc(1, statistic),
            passed=f"The {subject} shows no bias {event}{sized}.",
            rejected=f"The {subject} is too {too} {event}{sized}.",
        )


def _indicators(x: Array, y: Array, first: str, second: str) -> dict[int, tuple[Array, str]]:
    """By their numbers in the paper."""
    quadrants = [
        ((x < 0) & (y < 0), "after both fall"),
        ((x < 0) & (y > 0), f"after {first} falls and {second} rises"),
        ((x > 0) & (y < 0), f"after {first} rises and {second} falls"),
        ((x > 0) & (y > 0), "after both rise"),
    ]
    signs = [
        (x < 0, f"after {first} falls"),
        (y < 0, f"after {second} falls"),
        (x > 0, f"after {first} rises"),
        (y > 0, f"after {second} rises"),
    ]
    groups = (quadrants, 1.0), (quadrants, x * y), (signs, 1.0), (signs[::2], x * x)
    indicators = [(size * flags.astype(float), event) for events, size in groups for flags, event in events]
    return dict(enumerate(indicators, start=1))


def _name(number: int) -> str:
    return f"indicator_{number}"
