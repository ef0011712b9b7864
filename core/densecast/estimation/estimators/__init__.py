"""The registry of estimators."""

from collections.abc import Callable
from typing import NamedTuple

from densecast.estimation.estimators.composite import composite
from densecast.estimation.estimators.joint import joint, one_newton
from densecast.estimation.estimators.two_step import two_step
from densecast.estimation.solution import Solution
from densecast.estimation.window import Window


class Estimator(NamedTuple):
    """A way to estimate a model, and what it asks of the data."""

    solve: Callable[[Window], Solution]
    moves_margins: bool = False  # its search holds the margins' parameters too
    pairwise: bool = False  # it fits pairs to a shrunk target, and so needs no more rows than assets


ESTIMATORS: dict[str, Estimator] = {
    "two_step": Estimator(two_step),
    "joint": Estimator(joint, moves_margins=True),
    "one_newton": Estimator(one_newton, moves_margins=True),
    "composite": Estimator(composite, pairwise=True),
}
