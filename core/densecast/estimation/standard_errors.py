"""Sandwich standard errors, with the observed Hessian, for estimates made in stages.

A row's influence is how far it moves the estimate: H^-1 (its score + what it does to the gradient through the
earlier stages). The covariance is the sum of the influences' outer products, which is H^-1 (sum s s') H^-1
for the stacked scores.
"""

from typing import NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.estimation.differences import STEP, free_directions, gradient_changes, invert_curvature
from densecast.estimation.solution import Solution, Stage
from densecast.estimation.window import Window
from densecast.numerics.autodiff import Tape
from densecast.numerics.threads import ordered_map

_MOST_WORK = 6e6  # parameters x assets^3, for a stage on the full likelihood
_ASSETS_AT_ONCE = 16  # so that their series stay in the cache


class Uncertainty(NamedTuple):
    """Each row's influence on the estimates, from which their standard errors follow."""

    influences: Array  # one row for each row of data, one column a coordinate
    unknown: Array  # directions, one a row, along which nothing can be said
    skipped: bool = False  # some of those because of the cost


def measure_uncertainty(window: Window, solution: Solution) -> Uncertainty:
    point, structure = solution.point, window.structure
    count, influences = len(point), np.zeros((window.rows, len(point)))
    if structure.margin.targets_omega:
        # The targeted levels are estimates too: a stage before all the others.
        point = np.append(point, np.ones(len(structure.assets)))
        influences = np.hstack([influences, structure.margin.level_influences(solution.margins.path)])
    unknown, skipped = [np.empty((0, len(point)))], False
    window.work.phase(1.0, ticks=2 * sum(len(stage.space) for stage in solution.stages) + 2)
    if solution.stages[0].first:
        unknown.append(_first_step(window, point, influences))
    for stage in solution.stages:
        own = slice(stage.first, stage.first + len(stage.space))
        local = free_directions(stage.space, point[own])
        directions = np.zeros((len(local), len(point)))
        directions[:, own] = local
        if len(directions) * stage.likelihood.kind.cost(len(structure.assets)) > _MOST_WORK:
            unknown.append(np.eye(len(point))[own])
            skipped = True
        elif len(directions):
            unknown.append(_later_stage(stage, point, directions, influences))
    return Uncertainty(influences[:, :count], np.concatenate(unknown)[:, :count], skipped)


def _later_stage(stage: Stage, point: Array, directions: Array, influences: Array) -> Array:
    """Add this stage's influences to those before it. Returns its flat directions."""
    _, changes = gradient_changes(stage.likelihood.total, point, directions)
    base = stage.likelihood.by_row(point)
    scores = np.array([stage.likelihood.by_row(point + STEP * each) - base for each in directions]).T / STEP
    if not (np.isfinite(scores).all() and np.isfinite(changes).all()):
        return directions
    inverse, flat = invert_curvature(-changes @ directions.T)
    # Centred, because a penalty, or a single Newton step, leaves the scores a sum that is not 0.
    influences += (scores - scores.mean(axis=0) + influences @ changes.T) @ (inverse @ directions)
    return np.asarray(flat @ directions)


def _first_step(window: Window, point: Array, influences: Array) -> Array:
    """Write the margins' influences. Returns their flat directions."""
    margin, points = window.structure.margin, window.structure.split(point)[0]
    size, count = points.shape
    groups = [slice(first, first + _ASSETS_AT_ONCE) for first in range(0, size, _ASSETS_AT_ONCE)]
    results = ordered_map(lambda group: _differentiate(window, points, group), groups, window.work.threads)
    unknown = []
    for asset, (scores, hessian) in enumerate(each for both in results for each in zip(*both, strict=True)):
        own = slice(asset * count, (asset + 1) * count)
        directions = free_directions(margin.space, points[asset])
        inverse, flat = invert_curvature(-directions @ hessian[:, :-1] @ directions.T)
        if margin.targets_omega:
            scores = scores + np.outer(hessian[:, -1], influences[:, asset - size])
        influences[:, own] = np.nan_to_num(scores.T @ (directions.T @ inverse @ directions))
        unknown.append(np.zeros((len(flat), len(point))))
        unknown[-1][:, own] = flat @ directions
    return np.concatenate(unknown)


def _differentiate(window: Window, points: Array, group: slice) -> tuple[Array, Array]:
    """Each asset's scores, and its Hessian with one more column, for the targeted level.

    The assets are separate, so one evaluation moves a parameter of each.
    """
    margin, points = window.structure.margin, points[group]
    returns, regressor = (np.ascontiguousarray(each[:, group]) for each in (window.returns, window.regressor))
    (size, count), steps = points.shape, STEP * (np.abs(points) + margin.space.sizes)
    scores, hessians = np.empty((size, count, window.rows)), np.empty((size, count, count + 1))
    for k in range(count):
        ends = []
        for sign in (1.0, -1.0):
            tape = Tape()
            watched = tape.watch(points + sign * steps * np.eye(count)[k])
            level_factor = tape.watch(np.ones(size))
            residuals, variances, *_ = margin.filter(watched, returns, regressor, level_factor)
            deviance = np.log(variances) + residuals * residuals / variances
            tape.run_back(deviance.sum())
            ends.append((deviance.value, np.column_stack([watched.gradient, level_factor.gradient])))
        scores[:, k] = ((ends[1][0] - ends[0][0]) / (4.0 * steps[:, k])).T
        hessians[:, k] = (ends[1][1] - ends[0][1]) / (4.0 * steps[:, k, None])
    return scores, hessians
