"""Lead-lag detection: one asset's moves show in another's a row later, as when closing hours differ."""

import numpy as np

from densecast.arrays import Array
from densecast.tables.quality.lead_search import LEAST_T, Series, search_leads
from densecast.tables.quality.moves import Moves
from densecast.warnings import FitWarning
from densecast.wording import quoted

_LEAST_LEAD = 0.15  # a correlation, beyond that of the other way round
_MOST_FOLLOWERS = 30


@np.errstate(all="ignore")
def asynchronous(moves: Moves) -> FitWarning | None:
    """Only an asset whose lead `var1` finds can raise it, so that the remedy works."""
    if len(moves.assets) < 2:
        return None
    slopes = search_leads(moves.values)[1]
    if not slopes.size:
        return None
    series = Series.of(moves.values)
    led = np.linalg.norm(slopes, axis=1) / series.sizes
    followers = np.argsort(-led)[: min(np.count_nonzero(led), _MOST_FOLLOWERS)]
    shocks, present = series.values * np.sqrt(series.precisions), np.sign(series.precisions)

    def correlations(own: slice, others: slice) -> Array:
        """Of each follower with each asset, in the rows that have both."""
        x, y = shocks[own][:, followers].T, shocks[others]
        squares = (x**2 @ present[others]) * (present[own][:, followers].T @ y**2)
        return np.asarray(np.nan_to_num(x @ y / np.sqrt(squares)))

    later, earlier = slice(1, None), slice(-1)
    behind, ahead = correlations(later, earlier), correlations(earlier, later)
    t = behind * np.sqrt(present[later][:, followers].T @ present[earlier])
    t[np.minimum(behind, behind - ahead) <= _LEAST_LEAD] = 0.0
    if t.max() < LEAST_T:
        return None
    which, leader = np.unravel_index(t.argmax(), t.shape)
    follower = moves.assets[followers[which]]
    message = (
        f"{quoted(follower)} follows {quoted(moves.assets[leader])} a row later, with a correlation of "
        f"{behind[which, leader]:.2f}, as when markets close at different hours. The model misses that, so "
        "their correlation and their risk over several rows are too low. Put 'mean: var1' in the spec, or "
        "use prices taken at one time of day, or weekly rows."
    )
    return FitWarning("asynchronous", message, asset=follower)
