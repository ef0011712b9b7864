"""Second derivatives, by differences of the exact gradient along the directions that are free."""

import numpy as np

from densecast.arrays import Array
from densecast.numerics.autodiff import value_and_gradient
from densecast.numerics.optimise.maximise import Objective
from densecast.numerics.optimise.space import Space

STEP = 1e-6  # along a direction, whose length is the size of the parameters that it moves
_FLAT = 1e-7  # of the curvature, once its diagonal is 1


def free_directions(space: Space, point: Array) -> Array:
    """Rows that span the moves which keep every touched constraint as it is."""
    sizes = np.abs(point) + space.sizes
    touched = space.touched_rows(point) * sizes
    held = touched.any(axis=0)
    directions = [np.eye(len(point))[~held]]
    if held.any():
        rows = touched[:, held] / np.linalg.norm(touched, axis=1, keepdims=True)
        _, strengths, basis = np.linalg.svd(rows)
        along_edges = np.zeros((held.sum() - (strengths > 1e-9).sum(), len(point)))
        along_edges[:, held] = basis[len(basis) - len(along_edges) :]
        directions.append(np.where(np.abs(along_edges) < 1e-12, 0.0, along_edges))
    return np.asarray(np.concatenate(directions) * sizes)


def gradient_changes(objective: Objective, point: Array, directions: Array) -> tuple[Array, Array]:
    """The gradient, and its rate of change along each direction, one a row."""
    gradient = value_and_gradient(objective, point)[1]
    moved = [value_and_gradient(objective, point + STEP * direction)[1] for direction in directions]
    return gradient, (np.reshape(moved, directions.shape) - gradient) / STEP


def invert_curvature(curvature: Array) -> tuple[Array, Array]:
    """The inverse where the likelihood curves down, and the directions, one a row, where it does not."""
    if not np.isfinite(curvature).all():
        return np.zeros(curvature.shape), np.eye(len(curvature))
    scales = np.sqrt(np.maximum(np.abs(curvature.diagonal()), 1e-6))
    values, basis = np.linalg.eigh(0.5 * (curvature + curvature.T) / np.outer(scales, scales))
    curved, basis = values > _FLAT, basis / scales[:, None]
    flat = basis[:, ~curved] / np.linalg.norm(basis[:, ~curved], axis=0)
    return (basis[:, curved] / values[curved]) @ basis[:, curved].T, flat.T
