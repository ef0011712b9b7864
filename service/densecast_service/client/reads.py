"""The client's methods that read a model. With `fit` and `as_of`, each gives again what it gave then.

With `strict`, each raises `ProblemError` in place of a number from stale or suspect rows.
`given` conditions an answer on some assets' next returns. `provisional` first takes in live prices as one
more row, which is not stored.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from densecast.errors import InputError
from densecast_service.client import inputs
from densecast_service.client.answers import Density, Forecast, Joint, Pit, Risk, Scenarios
from densecast_service.client.books import BookHedge, Stress
from densecast_service.client.documents import Document
from densecast_service.client.errors import ProblemError
from densecast_service.client.inputs import ByAsset, Names, Numbers, Row, Weights, body, by_name, supposed
from densecast_service.client.studies import Diagnostics, Hedge, History, NewsImpact
from densecast_service.client.transport import Transport


class ModelReads:
    """The part of `Client` that reads a model's forecasts, risk and diagnostics."""

    _transport: Transport

    def forecast(
        self,
        model: str,
        *,
        horizon: int = 1,
        assets: "Names | None" = None,
        matrices: bool = True,
        given: "ByAsset | None" = None,
        provisional: "ByAsset | None" = None,
        fit: int | None = None,
        as_of: "Row | None" = None,
        strict: bool = False,
    ) -> Forecast:
        """`assets` gives their part, in their order. `matrices=False` leaves the n x n ones out."""
        asked = {"horizon": horizon, "assets": assets, "matrices": None if matrices else False}
        content = None if given is None and provisional is None else body(**supposed(given, provisional))
        return Forecast._read(
            self._ask(model, "forecast", content, **asked, fit=fit, as_of=as_of, strict=strict)
        )

    def risk(
        self,
        model: str,
        weights: "Weights | None" = None,
        *,
        levels: "Numbers | None" = None,
        horizon: int = 1,
        value: float | None = None,
        positions: "Weights | None" = None,
        given: "ByAsset | None" = None,
        provisional: "ByAsset | None" = None,
        marginal: bool = False,
        trades: "pd.DataFrame | Mapping[str, Weights] | None" = None,
        paths: int | None = None,
        seed: int = 0,
        fit: int | None = None,
        as_of: "Row | None" = None,
        strict: bool = False,
    ) -> Risk:
        """VaR and ES of the sum of the next `horizon` rows.

        `value` is what a weight of 1 is worth. `positions`, the money in each asset, stands for both.
        `marginal` adds the derivatives. `trades` maps labels to changes of the weights or positions.
        """
        held = {"weights": by_name(weights), "value": value, "positions": by_name(positions)}
        held |= supposed(given, provisional)
        held |= {"marginal": marginal or None, "trades": None if trades is None else inputs.by_label(trades)}
        asked = body(**held, levels=levels, horizon=horizon, paths=paths, seed=seed)
        return Risk._read(self._ask(model, "risk", asked, fit=fit, as_of=as_of, strict=strict))

    def risks(
        self,
        model: str,
        portfolios: "pd.DataFrame | Mapping[str, Weights]",
        *,
        levels: "Numbers | None" = None,
        horizon: int = 1,
        value: float | None = None,
        given: "ByAsset | None" = None,
        provisional: "ByAsset | None" = None,
        marginal: bool = False,
        paths: int | None = None,
        seed: int = 0,
        fit: int | None = None,
        as_of: "Row | None" = None,
        strict: bool = False,
    ) -> dict[str, Risk]:
        """`risk` for many portfolios in one call. A DataFrame has one row a portfolio."""
        held = inputs.by_label(portfolios)
        asked = body(
            marginal=marginal or None,
            portfolios=held,
            levels=levels,
            horizon=horizon,
            value=value,
            paths=paths,
            seed=seed,
            **supposed(given, provisional),
        )
        shared = self._ask(model, "risk", asked, fit=fit, as_of=as_of, strict=strict)
        return {label: Risk._read(shared | own) for label, own in shared.pop("portfolios").items()}

    def density(
        self,
        model: str,
        weights: Weights,
        *,
        points: "Numbers | None" = None,
        probabilities: "Numbers | None" = None,
        given: "ByAsset | None" = None,
        provisional: "ByAsset | None" = None,
        fit: int | None = None,
        as_of: "Row | None" = None,
        strict: bool = False,
    ) -> Density:
        asked = body(
            weights=by_name(weights),
            points=points,
            probabilities=probabilities,
            **supposed(given, provisional),
        )
        return Density._read(self._ask(model, "density", asked, fit=fit, as_of=as_of, strict=strict))

    def joint(
        self,
        model: str,
        points: "pd.DataFrame | Sequence[Sequence[float]] | np.ndarray[Any, Any]",
        *,
        fit: int | None = None,
        as_of: "Row | None" = None,
        strict: bool = False,
    ) -> Joint:
        """The joint density at each row of returns. A DataFrame's columns go by name."""
        if not isinstance(points, pd.DataFrame):
            return Joint._read(
                self._ask(model, "joint", body(points=points), fit=fit, as_of=as_of, strict=strict)
            )
        # The route takes bare lists, so learn the assets' order, and hold on to the fit that has it.
        named = points.set_axis(inputs.names(points.columns), axis="columns")
        try:
            first = self.forecast(model, matrices=False, fit=fit, as_of=as_of, strict=strict)
        except ProblemError as error:
            if error.code != "unknown-parameter":  # An earlier service always sends the matrices.
                raise
            first = self.forecast(model, fit=fit, as_of=as_of, strict=strict)
        if set(named.columns) != set(first.assets):
            odd = min(set(named.columns) ^ set(first.assets))
            message = f"The columns of points must be the model's assets, but only one of them has {odd!r}."
            raise InputError("unknown-asset", message)
        joint = self.joint(model, named[first.assets].to_numpy(), fit=first.fit, as_of=first.as_of)
        for values in (joint.log_density, joint.copula_log_density, joint.whitened_cdf):
            if values is not None:
                values.index = points.index
        return joint

    def scenarios(
        self,
        model: str,
        count: int,
        *,
        horizon: int = 1,
        seed: int = 0,
        assets: "Names | None" = None,
        calibrate: bool | None = None,
        weights: "Weights | None" = None,
        given: "ByAsset | None" = None,
        provisional: "ByAsset | None" = None,
        fit: int | None = None,
        as_of: "Row | None" = None,
        strict: bool = False,
    ) -> Scenarios:
        """The same seed gives the same draws.

        The portfolio of `weights` has the law that `risk` gives it. With `calibrate` alone, each asset has.
        """
        chosen = {"assets": assets, "calibrate": calibrate, "weights": by_name(weights)}
        asked = body(count=count, horizon=horizon, seed=seed, **chosen, **supposed(given, provisional))
        return Scenarios._read(self._ask(model, "scenarios", asked, fit=fit, as_of=as_of, strict=strict))

    def pit(
        self,
        model: str,
        weights: "Weights | None" = None,
        *,
        start: "Row | None" = None,
        end: "Row | None" = None,
        last: int | None = None,
        fit: int | None = None,
        as_of: "Row | None" = None,
        strict: bool = False,
    ) -> Pit:
        """Where each return fell in the forecast made before it."""
        asked = None if weights is None else body(weights=by_name(weights))
        return Pit._read(
            self._ask(
                model, "pit", asked, start=start, end=end, last=last, fit=fit, as_of=as_of, strict=strict
            )
        )

    def history(
        self,
        model: str,
        *,
        assets: "Names | None" = None,
        pairs: Sequence[tuple[str, str]] | None = None,
        last: int | None = None,
        rolling_window: int | None = None,
        fit: int | None = None,
        as_of: "Row | None" = None,
        strict: bool = False,
    ) -> History:
        chosen = {"assets": assets, "pairs": pairs, "last": last, "rolling_window": rolling_window}
        return History._read(self._ask(model, "history", None, **chosen, fit=fit, as_of=as_of, strict=strict))

    def diagnostics(
        self,
        model: str,
        *,
        assets: "Names | None" = None,
        pairs: Sequence[tuple[str, str]] | None = None,
        fit: int | None = None,
        as_of: "Row | None" = None,
        strict: bool = False,
    ) -> Diagnostics:
        return Diagnostics._read(
            self._ask(model, "diagnostics", assets=assets, pairs=pairs, fit=fit, as_of=as_of, strict=strict)
        )

    def news_impact(
        self,
        model: str,
        *,
        assets: "Names | None" = None,
        pairs: Sequence[tuple[str, str]] | None = None,
        fit: int | None = None,
        as_of: "Row | None" = None,
        strict: bool = False,
    ) -> NewsImpact:
        return NewsImpact._read(
            self._ask(model, "news-impact", assets=assets, pairs=pairs, fit=fit, as_of=as_of, strict=strict)
        )

    def hedge(
        self,
        model: str,
        spot: str,
        futures: str,
        *,
        fit: int | None = None,
        as_of: "Row | None" = None,
        strict: bool = False,
    ) -> Hedge:
        return Hedge._read(
            self._ask(model, "hedge", spot=spot, futures=futures, fit=fit, as_of=as_of, strict=strict)
        )

    def hedge_book(
        self,
        model: str,
        weights: "Weights | None" = None,
        *,
        instruments: Names,
        positions: "Weights | None" = None,
        value: float | None = None,
        levels: "Numbers | None" = None,
        fit: int | None = None,
        as_of: "Row | None" = None,
        strict: bool = False,
    ) -> BookHedge:
        """The amounts of the `instruments` that leave a whole book the least variance."""
        held = {"weights": by_name(weights), "value": value, "positions": by_name(positions)}
        asked = body(**held, instruments=inputs.names(instruments), levels=levels)
        return BookHedge._read(self._ask(model, "hedge", asked, fit=fit, as_of=as_of, strict=strict))

    def stress(
        self,
        model: str,
        weights: "Weights | None" = None,
        *,
        start: "Row | None" = None,
        end: "Row | None" = None,
        positions: "Weights | None" = None,
        value: float | None = None,
        levels: "Numbers | None" = None,
        fit: int | None = None,
        as_of: "Row | None" = None,
        strict: bool = False,
    ) -> Stress:
        """Replay the rows from `start` to `end` on a book. With no dates, they are its worst 250."""
        held = {"weights": by_name(weights), "value": value, "positions": by_name(positions)}
        asked = body(**held, start=start, end=end, levels=levels)
        return Stress._read(self._ask(model, "stress", asked, fit=fit, as_of=as_of, strict=strict))

    def _ask(self, model: str, route: str, content: bytes | None = None, **options: Any) -> Document:
        options["strict"] = options["strict"] or None  # An earlier service does not know it.
        method, address = "GET" if content is None else "POST", inputs.path("models", model, route)
        return self._transport.json(method, address, query=inputs.query(**options), content=content)
