"""Lead-lag detection: one asset's moves show in another's a row later, as when closing hours differ."""

from statistics import NormalDist

import numpy as np

from densecast.tables.quality.moves import Moves, usual_sizes
from densecast.warnings import FitWarning
from densecast.wording import quoted

_LEAST_T, _LEVEL = 4.5, 1e-3  # the level is for all the pairs together
_LEAST_LEAD = 0.15  # a correlation, beyond that of the other way round
_MOST_ROWS, _MOST_SIZE = 2500, 4.0


@np.errstate(all="ignore")
def asynchronous(moves: Moves) -> FitWarning | None:
    """From the heteroskedasticity-robust t of each asset's return on each other's last, in whole rows."""
    values, size = moves.values[-_MOST_ROWS:], len(moves.assets)
    if size < 2:
        return None
    sizes = np.clip(values / usual_sizes(values), -_MOST_SIZE, _MOST_SIZE)
    sizes = np.nan_to_num((sizes - sizes.mean(axis=0)) / sizes.std(axis=0))
    correlation = sizes[:-1].T @ sizes[1:] / (len(sizes) - 1)
    leaders, followers = np.nonzero(np.minimum(correlation, correlation - correlation.T) > _LEAST_LEAD)
    if not len(leaders):
        return None
    squares = sizes**2
    t = (correlation * (len(sizes) - 1) / np.sqrt(squares[:-1].T @ squares[1:]))[leaders, followers]
    if t.max() < max(_LEAST_T, -NormalDist().inv_cdf(_LEVEL / (size * (size - 1)))):
        return None
    leader, follower = leaders[t.argmax()], followers[t.argmax()]
    message = (
        f"{quoted(moves.assets[follower])} follows {quoted(moves.assets[leader])} a row later, with a "
        f"correlation of {correlation[leader, follower]:.2f}, as when markets close at different hours. The "
        "model misses that, so their correlation and their risk over several rows are too low. Use prices "
        "taken at one time of day, or weekly rows."
    )
    return FitWarning("asynchronous", message, asset=moves.assets[follower])
