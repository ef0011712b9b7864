"""The distance of a model's correlations from those of scalar BEKK, which has the theory that DCC lacks."""

import numpy as np

from densecast.errors import InputError
from densecast.estimation import estimate
from densecast.evaluation.diagnostics.paths import ForecastPaths, forecast_paths, refiltered
from densecast.evaluation.diagnostics.results import BekkDistance, Pair
from densecast.evaluation.diagnostics.selection import Selection
from densecast.spec import Spec
from densecast.tables import Returns

_BEKK = Spec(mean="zero", dynamics="scalar_bekk", targeting=True)
_CLOSE = 0.05


def bekk_distance(paths: ForecastPaths, pair: Pair, window: int) -> BekkDistance | None:
    """BEKK is fitted on this pair's residuals in the model's window. None if that fails.

    It takes only the rows that both assets have.
    """
    usable = paths.usable(*pair)
    residuals = np.column_stack([paths.residuals(asset)[usable] for asset in pair])
    window = int(usable[:window].sum())
    try:
        found = estimate(Returns(None, pair, residuals[:window], np.arange(window)), _BEKK, std_errors=False)
        theirs = forecast_paths(
            refiltered(found.model, residuals, window), Selection((), (pair,))
        ).correlation[pair]
    except InputError:
        return None
    if not found.summary.converged:
        return None
    ours = paths.correlation[pair][usable]
    gaps, movement = np.abs(ours - theirs), float(np.abs(ours - ours.mean()).mean())
    mean = float(gaps.mean())
    reading = "the two tell much the same story" if mean < _CLOSE else "the choice between them matters"
    verdict = f"The correlation lies {mean:.3f} from scalar BEKK's on average, so {reading}."
    return BekkDistance(mean, float(gaps.max()), movement, verdict)
