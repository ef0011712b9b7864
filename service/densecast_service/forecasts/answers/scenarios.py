"""Scenarios, as JSON, Arrow or `.npy`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from densecast.arrays import Array
from densecast.errors import InputError
from densecast_service.forecasts.answers.assets import finite
from densecast_service.forecasts.answers.formats import NPY, arrow_stream, as_npy, provenance_headers
from densecast_service.forecasts.answers.portfolios import Weights
from densecast_service.forecasts.answers.sources import FilteredSource
from densecast_service.platform.http.responses import JSON, Content, encode_in_pieces

_MOST_DRAWS, _MOST_BINARY_DRAWS = 5_000_000, 12_500_000  # about 100 MB each
_OWN_LAW = (
    "Scenarios follow the model's own law. Give `weights` or `calibrate` for those that agree with /risk."
)
_OF_PORTFOLIO = "The portfolio of `weights` has the law that /risk gives it. Other portfolios need not."
_OF_ASSETS = (
    "Each asset has the law that /risk gives it alone. For a portfolio to have its own, give `weights`."
)


@dataclass(frozen=True)
class ScenarioOptions:
    """Which scenarios to draw, in the order in which `FilteredModel.scenarios` takes them."""

    count: int
    horizon: int
    seed: int
    assets: Sequence[str] | None
    calibrate: bool | None
    weights: Weights | None

    @property
    def books(self) -> list[Weights] | None:
        """What the answer is about, unless that is every asset."""
        return None if self.assets is None else [dict.fromkeys(self.assets, 1.0), self.weights or {}]


def render_scenarios(source: FilteredSource, options: ScenarioOptions, media_type: str) -> Content:
    assets = list(options.assets or source.forecast.assets)
    most = (_MOST_DRAWS if media_type == JSON else _MOST_BINARY_DRAWS) // (options.horizon * len(assets))
    if options.count > most:
        raise InputError(
            "invalid-count",
            f"With these assets and this horizon, one call draws {most:,} scenarios. "
            "Lower count, and call again with another seed for more.",
        )
    draws = np.ascontiguousarray(source.filtered.scenarios(**vars(options)))
    finite(draws.sum(), "model's draws at this horizon")
    heading = _heading(source, options) | {"assets": assets, "count": options.count, "seed": options.seed}
    if media_type == JSON:
        return Content.of(encode_in_pieces(heading | {"scenarios": draws}), headers={"Vary": "Accept"})
    body = as_npy(draws) if media_type == NPY else _as_arrow(draws, heading)
    return Content.of(body, media_type, {"Vary": "Accept", **provenance_headers(heading)})


def _heading(source: FilteredSource, options: ScenarioOptions) -> dict[str, Any]:
    source = source if options.books is None else source.holding(options.books)
    notes = [_OWN_LAW] if source.forecast.calibrated else []
    if not options.calibrate and options.weights is None:
        return source.heading(options.horizon, *notes) | {"calibrated": False}
    notes = notes and [_OF_ASSETS if options.weights is None else _OF_PORTFOLIO]
    return source.heading(options.horizon, *notes) | source.calibration()


def _as_arrow(draws: Array, heading: dict[str, Any]) -> bytes:
    """One column an asset. Rows run through the first scenario's steps, then the second's."""
    columns = draws.reshape(-1, draws.shape[2]).T.copy()
    return arrow_stream(dict(zip(heading["assets"], columns, strict=True)), heading)
