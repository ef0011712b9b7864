"""The client's methods for a model's record, and for the evaluation of your own figures."""

from typing import Any

import pandas as pd

from densecast.errors import InputError
from densecast_service.client import inputs
from densecast_service.client.inputs import Numbers, Row, Weights, body, path, query
from densecast_service.client.studies import Evaluation, ServedRecord
from densecast_service.client.transport import Transport


class RecordReads:
    """The part of `Client` that tests figures which were really used."""

    _transport: Transport

    def record(
        self,
        model: str,
        weights: "Weights | pd.DataFrame",
        *,
        levels: "Numbers | None" = None,
        start: "Row | None" = None,
        end: "Row | None" = None,
    ) -> ServedRecord:
        """The VaR that was served before each row. A DataFrame holds each of its rows from that date on."""
        request = body(weights=inputs.holdings({"": weights})[""], levels=levels, start=start, end=end)
        return ServedRecord._read(
            self._transport.json("POST", path("models", model, "record"), content=request)
        )

    def evaluate(
        self, pnl: Any, var: Any = None, *, level: float, es: Any = None, dates: Any = None
    ) -> Evaluation:
        """Test your own VaR, as `densecast.evaluate` does. Alone, `pnl` is a table with those columns."""
        if var is None and es is None and dates is None:
            content = inputs.table(pnl)
        else:
            indexes = [each.index for each in (pnl, var, es) if isinstance(each, pd.Series)]
            if not all(index.equals(indexes[0]) for index in indexes):
                raise InputError(
                    "bad-date", "The series differ in their index. Date each VaR by the row that it was for."
                )
            if dates is None and indexes and indexes[0].dtype.kind not in "iuf":
                dates = indexes[0]
            content = body(
                pnl=pnl, var=var, es=es, dates=None if dates is None else inputs.dates_of(pd.Index(dates))
            )
        asked = query(level=level)
        return Evaluation._read(self._transport.json("POST", "/v1/evaluations", query=asked, content=content))
