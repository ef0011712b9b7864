"""News impact curves and surfaces: the forecast that would follow each of a grid of next rows."""

from collections.abc import Mapping, Sequence

import numpy as np

from densecast.errors import InputError
from densecast.evaluation.diagnostics.hedging import hedge_ratio
from densecast.evaluation.diagnostics.paths import narrowed, pair_correlation
from densecast.evaluation.diagnostics.results import ImpactCurve, ImpactSurface, NewsImpact, Pair
from densecast.evaluation.diagnostics.selection import select
from densecast.factors.model import FactorModel
from densecast.forecasting import FilteredModel, FilterState, Forecast
from densecast.numerics.threads import on_one_blas_thread

_SHOCKS = np.linspace(-4.0, 4.0, 17)
_MOST_WORK = 2e8  # forecasts x assets^2, or x assets x factors
_INFERRED = "Assets that are not shocked count as absent, so the factors are inferred from the shocks alone."


@on_one_blas_thread
def news_impact(
    filtered: FilteredModel,
    *,
    assets: Sequence[str] | None = None,
    pairs: Sequence[Sequence[str]] | None = None,
) -> NewsImpact:
    """From the latest state. Assets that are not shocked return their forecast mean.

    Under the factor model they are absent. Hundreds that stood still would be far larger news than the shock.
    """
    selection = select(filtered.model.assets, assets, pairs, most=20, usual_pairs=1)
    few = narrowed(filtered, selection.involved)
    forecasts = len(_SHOCKS) * (len(selection.assets) + len(_SHOCKS) * len(selection.pairs))
    model = few.model
    cells = model.loadings.size if isinstance(model, FactorModel) else len(model.assets) ** 2
    if forecasts * cells > _MOST_WORK and len(selection.pairs) > 1:
        raise InputError(
            "answer-too-large", "This dynamics ties all its assets together, so ask for one pair at a time."
        )
    news = _News(few.state)
    return NewsImpact(
        _SHOCKS.tolist(),
        [news.curve(asset) for asset in selection.assets],
        [news.surface(pair) for pair in selection.pairs],
        [*selection.notes, *[_INFERRED] * isinstance(model, FactorModel)],
    )


class _News:
    """Computes news impact by stepping one filter state through each hypothetical next row."""

    def __init__(self, state: FilterState) -> None:
        self._state, self._before = state.without_spans(), state.forecast()
        mean = self._before.mean
        self._unshocked = np.full(len(mean), np.nan) if isinstance(state.model, FactorModel) else mean

    def curve(self, asset: str) -> ImpactCurve:
        column = self._before.assets.index(asset)
        returns = self._before.mean[column] + _SHOCKS * self._before.volatility[column]
        volatility = [float(self._after({column: shock}).volatility[column]) for shock in _SHOCKS]
        return ImpactCurve(asset, returns.tolist(), volatility)

    def surface(self, pair: Pair) -> ImpactSurface:
        i, j = map(self._before.assets.index, pair)
        correlation, ratio = np.empty((2, len(_SHOCKS), len(_SHOCKS)))
        for cell in np.ndindex(correlation.shape):
            forecast = self._after({i: float(_SHOCKS[cell[0]]), j: float(_SHOCKS[cell[1]])})
            correlation[cell], ratio[cell] = pair_correlation(forecast, i, j), hedge_ratio(forecast, *pair)
        return ImpactSurface(pair, correlation.tolist(), ratio.tolist())

    def _after(self, shocks: Mapping[int, float]) -> Forecast:
        row = self._unshocked.copy()
        for column, shock in shocks.items():
            row[column] = self._before.mean[column] + shock * self._before.volatility[column]
        return self._state.advance(row[None]).forecast()
