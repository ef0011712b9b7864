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
from densecast.numerics.tape import Tape

_MOST_WORK = 6e6  # parameters x assets^3, for a stage on the full likelihood


class Uncertainty(NamedTuple):
    influences: Array  # one row for each row of data, one column a coordinate
    unknown: Array  # directions, one a row, along which nothing can be said
    skipped: bool = False  # some of those because of the cost


def measure_uncertainty(window: Window, solution: Solution) -> Uncertainty:
    point, structure = solution.point, window.structure
    influences, unknown, skipped = np.zeros((window.rows, len(point))), [np.empty((0, len(point)))], False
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
    return Uncertainty(influences, np.concatenate(unknown), skipped)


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
    """The assets are separate, so one evaluation moves the same parameter of them all."""
    space, points = window.structure.margin.space, window.structure.split(point)[0]
    size, count = points.shape
    steps = STEP * (np.abs(points) + space.sizes)
    scores, hessians = np.empty((size, window.rows, count)), np.empty((size, count, count))
    for k in range(count):
        ends = []
        for sign in (1.0, -1.0):
            tape = Tape()
            watched = tape.watch(points + sign * steps * np.eye(count)[k])
            terms = window.quasi_terms(watched)
            tape.run_back(terms.sum())
            ends.append((terms.value, watched.gradient))
        scores[:, :, k] = ((ends[0][0] - ends[1][0]) / (2.0 * steps[:, k])).T
        hessians[:, k] = (ends[0][1] - ends[1][1]) / (2.0 * steps[:, k, None])
    unknown = []
    for asset in range(size):
        own, directions = slice(asset * count, (asset + 1) * count), free_directions(space, points[asset])
        inverse, flat = invert_curvature(-directions @ hessians[asset] @ directions.T)
        influences[:, own] = np.nan_to_num(scores[asset] @ (directions.T @ inverse @ directions))
        unknown.append(np.zeros((len(flat), len(point))))
        unknown[-1][:, own] = flat @ directions
    return np.concatenate(unknown)
