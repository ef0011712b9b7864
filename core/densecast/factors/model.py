"""A fitted factor model, and the weights of its recursions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.model import Model

_LEAST_TELLING_ROWS = 5
_MOST_PRIOR_ERROR = 2.0  # as a ratio of volatilities


class Weights(NamedTuple):
    """The weights of the recursions. Each variance has the level 1, so its intercept is what these leave.

    They were chosen out of sample on daily stocks, and are stored with each fit, in this order.
    """

    market_alpha: float = 0.03  # the first factor's GJR
    market_gamma: float = 0.17
    market_beta: float = 0.86
    factor_alpha: float = 0.055  # every other factor's GARCH
    factor_beta: float = 0.92
    a: float = 0.03  # the factors' DCC
    b: float = 0.95
    common_alpha: float = 0.24  # the GARCH of g, the level that all specific variances share
    common_beta: float = 0.74
    alpha: float = 0.007  # each asset's slow GJR
    gamma: float = 0.02
    beta: float = 0.978
    fast_alpha: float = 0.1  # and its fast GARCH
    fast_beta: float = 0.5
    drift: float = 0.005  # the rate at which the loadings learn, after the window
    cap: float = 9.0  # on one asset's squared shock, in a row of ordinary size
    usual_news: float = 0.95  # the mean of the capped squares

    @property
    def persistence(self) -> float:
        """Of each asset's slow GJR."""
        return self.alpha + self.gamma / 2.0 + self.beta

    def symmetric(self) -> "Weights":
        """With the same persistence, and no weight on a shock's sign."""
        market_alpha, alpha = self.market_alpha + self.market_gamma / 2, self.alpha + self.gamma / 2
        return self._replace(market_alpha=market_alpha, market_gamma=0.0, alpha=alpha, gamma=0.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class FactorModel(Model):
    """What a factor model takes from its window, in the data's unit.

    The loadings' columns are the `common` factors, the level factor, and one for each tied pair. Only the
    `seasoned` assets move the factors. The others start from `prior`, and learn from their own rows.
    """

    mean: Array
    loadings: Array
    specific: Array
    seasoned: Array  # 1 or 0
    prior: Array  # the loadings of an asset of which nothing is known, and then its specific variance
    inertia: Array  # for each common factor, how many rows the prior's loading is worth
    lead_weights: Array
    lead_slopes: Array
    weights: Weights
    window: int

    @property
    def common(self) -> int:
        return len(self.inertia)

    @property
    def standardised_bound(self) -> float:
        return 16.0

    @property
    def floors_calibration(self) -> bool:
        return True

    def to_arrays(self) -> dict[str, Array]:
        return {stored: np.asarray(getattr(self, name), float) for stored, name in _STORED.items()}

    @staticmethod
    def from_arrays(arrays: Mapping[str, Array], **shared: Any) -> "FactorModel":
        values: dict[str, Any] = {name: arrays[stored] for stored, name in _STORED.items()}
        values |= {"weights": Weights(*values["weights"].tolist()), "window": int(values["window"])}
        return FactorModel(**values, **shared)

    def with_young(self, assets: Sequence[str], returns: Array, levels: Sequence[str] = ()) -> "FactorModel":
        """With these further assets. Of their `returns`, which may be few or none, it takes only the size."""
        usual = np.sqrt(np.square(self.prior[:-1]).sum() + self.prior[-1])
        seen = np.isfinite(returns).sum(axis=0)
        own = np.sqrt(np.nansum(returns**2, axis=0) / np.maximum(seen, 1))
        own = np.where((seen >= _LEAST_TELLING_ROWS) & (own > 0.0), own, usual)
        sizes = np.clip(usual, own / _MOST_PRIOR_ERROR, own * _MOST_PRIOR_ERROR) / usual
        zeros, no_leads = np.zeros(len(assets)), np.zeros((len(assets), self.lead_slopes.shape[1]))
        added = {
            "scales": usual * sizes,
            "mean": zeros,
            "loadings": np.outer(sizes, self.prior[:-1]),
            "specific": sizes**2 * self.prior[-1],
            "seasoned": zeros,
            "lead_weights": no_leads,
            "lead_slopes": no_leads,
        }
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), added[name]]) for name in _BY_ASSET
        }
        return replace(self, assets=(*self.assets, *assets), levels=(*self.levels, *levels), **joined)

    def in_order(self, assets: Sequence[str]) -> "FactorModel":
        places = {asset: column for column, asset in enumerate(self.assets)}
        columns = [places[asset] for asset in assets]
        return replace(
            self, assets=tuple(assets), **{name: getattr(self, name)[columns] for name in _BY_ASSET}
        )


_BY_ASSET = ("scales", "mean", "loadings", "specific", "seasoned", "lead_weights", "lead_slopes")
# Each array's stored name, which never follows its field's.
_STORED = {
    "scales": "scales",
    "density_point": "density_point",
    "mean": "mean",
    "loadings": "loadings",
    "specific": "specific",
    "seasoned": "seasoned",
    "prior": "prior",
    "inertia": "inertia",
    "lead_weights": "lead_weights",
    "lead_slopes": "lead_slopes",
    "weights": "weights",
    "window": "window",
}
