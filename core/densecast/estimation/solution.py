"""What an estimator hands back."""

from dataclasses import dataclass, field
from typing import NamedTuple

from densecast.arrays import Array
from densecast.dynamics.base import Targets
from densecast.estimation.window import WholeLikelihood, WindowMargins
from densecast.numerics.optimise.search import Ending
from densecast.numerics.optimise.space import Space
from densecast.warnings import FitWarning


class Stage(NamedTuple):
    """One maximisation: over the coordinates from `first` on that fill `space`, of a function of all."""

    first: int
    space: Space
    likelihood: WholeLikelihood


@dataclass(frozen=True, eq=False)
class Solution:
    """An estimator's result. Margins that no stage covers come from the first step."""

    point: Array
    margins: WindowMargins
    targets: Targets
    log_likelihood: float | None  # of the standardised residuals, if it was worked out
    stages: list[Stage]
    unconverged: list[str]  # what did not converge and why, in words
    lead: float  # in log likelihood, over constant correlation
    warnings: list[FitWarning] = field(default_factory=list)


def unconverged(what: str, ending: Ending) -> list[str]:
    """For `Solution.unconverged`: nothing, or this search with the reason why it gave up."""
    return [] if ending is Ending.CONVERGED else [f"{what} ({ending.reason})"]
