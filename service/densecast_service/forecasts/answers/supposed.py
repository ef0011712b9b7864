"""A source under a request's `given` and `provisional`. Every answer is then made from it as usual."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from densecast.arrays import Array
from densecast.forecasting.supposing import suppose
from densecast.risk.positions import ReturnUnits
from densecast_service.forecasts.answers.portfolios import Weights
from densecast_service.forecasts.answers.sources import FilteredSource


@dataclass(frozen=True)
class Supposition:
    """What a request supposes. Under `strict`, warnings count as they bear on `books`, or on all assets."""

    given: Mapping[str, float] | None
    provisional: Mapping[str, float] | None
    strict: bool
    books: Sequence[Weights] | None
    # A leading underscore keeps it out of the answer's cache key, in which the stamp stands for it.
    _last_prices: Array | None


def describe_supposed(
    source: FilteredSource, supposition: Supposition, describe: Callable[..., Any], *arguments: Any
) -> Any:
    assets = source.forecast.assets
    asked = supposition.given, supposition.provisional, supposition._last_prices
    units = ReturnUnits(source.unit, source.returns, assets)
    filtered, warnings, row = suppose(source.filtered, source.provenance.warnings, units, *asked)
    forecast, fields = filtered.forecast(), dict[str, Any]()
    if row is not None:
        returns = zip(assets, row.tolist(), strict=True)
        fields["provisional"] = {asset: value for asset, value in returns if not math.isnan(value)}
    if forecast.given is not None:
        fields["given"] = vars(forecast.given)
    source = replace(
        source,
        forecast=forecast,
        provenance=replace(source.provenance, warnings=warnings),
        keyed=replace(source.keyed, filtered=filtered),
        supposed=fields,
    )
    if supposition.strict:
        (source if supposition.books is None else source.holding(supposition.books)).check_strictly()
    return describe(source, *arguments)
