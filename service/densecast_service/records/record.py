"""A portfolio's record under a model: each term's rows, replayed, and then all of them as one answer."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.evaluation.backtests.conclusions import findings
from densecast.evaluation.backtests.holdings import weights_through
from densecast.evaluation.backtests.plan import LEVELS, checked_levels
from densecast.evaluation.records.served import Served, judge_served, served_by
from densecast.forecasting import FilteredModel, weight_vector
from densecast.tables import Returns, Table, read_table
from densecast.tables.cells.dates import DATE_TYPE
from densecast.tables.return_kinds import in_own_units
from densecast.wording import counted, listed
from densecast_service.platform.http.holdings import DatedWeights
from densecast_service.records.arrivals import Arrivals
from densecast_service.records.schemas import RecordRequest
from densecast_service.records.terms import Terms

_BEYOND = 2**62


class _Row(NamedTuple):
    """One row of the record."""

    fit: int
    as_of: int
    served: Served
    has_gap: bool


class Record:
    """Gathers the record, one term at a time and oldest first, so that only one fit is in memory."""

    def __init__(self, terms: Terms, request: RecordRequest) -> None:
        self._terms, self._layout = terms, terms.terms[-1].edition.layout
        self._levels = checked_levels(LEVELS if request.levels is None else request.levels)
        serving = terms.terms[-1].fit.definition.assets
        earlier = (asset for term in terms.terms for asset in term.fit.definition.assets)
        self._assets = tuple(dict.fromkeys((*serving, *earlier)))
        self._weights: Table | Mapping[str, float]
        if isinstance(request.weights, DatedWeights):
            self._weights = read_table(request.weights.model_dump(), kind="returns")
        else:
            named = serving if isinstance(request.weights, list) else self._assets
            self._weights = dict(zip(named, weight_vector(request.weights, named).tolist(), strict=True))
        start, end = (None if each is None else str(each) for each in (request.start, request.end))
        first, last = self._layout.span(start, end)
        if last is not None and self._layout.dated and len(end or "") == len("2024-01-31"):
            last += 86_400_000_000 - 1  # A day takes in all its bars.
        self.span = -_BEYOND if first is None else first, _BEYOND if last is None else last
        self._rows: dict[int, _Row] = {}
        self._held: set[str] = set()
        self._unknown: set[str] = set()  # assets that were held while the serving fit lacked them
        self._not_served: set[int] = set()
        self._not_priced: set[int] = set()

    def add(self, arrivals: Arrivals) -> None:
        used, places = arrivals.used, {asset: place for place, asset in enumerate(self._assets)}
        columns = [places[asset] for asset in arrivals.model.assets]
        values, seen = used.returns.values, used.count_until(arrivals.window_key)
        filtered = FilteredModel.start(arrivals.model, values[:seen], used.keys[:seen])
        for row, book in zip(arrivals.rows, self._books(arrivals), strict=True):
            # A row that was withdrawn and sent again keeps its first forecast, unless it now follows another.
            if row.key in self._rows and self._rows[row.key].as_of == row.as_of:
                continue
            weights, absent = book[columns], np.isnan(row.returns)
            held = {self._assets[place] for place in np.flatnonzero(book)}
            self._rows.pop(row.key, None)
            if np.count_nonzero(weights) < len(held):
                self._unknown |= held - set(arrivals.model.assets)
                self._not_served.add(row.key)
            elif held and not weights[~absent].any():
                self._not_priced.add(row.key)
            else:
                new = slice(len(filtered), used.count_until(row.as_of))
                filtered = filtered.append(values[new], used.keys[new])
                outcome = float(weights[~absent] @ row.returns[~absent])
                served = served_by(filtered.forecast(), weights, outcome, np.array(self._levels))
                self._rows[row.key] = _Row(arrivals.version, row.as_of, served, bool(weights[absent].any()))
                self._held |= held

    def document(self) -> dict[str, Any]:
        if not self._rows:
            raise self._no_rows()
        keys = sorted(self._rows)
        rows = [self._rows[key] for key in keys]
        result = judge_served([row.served for row in rows], self._levels)
        dates, as_ofs = self._layout.labels(keys), self._layout.labels(row.as_of for row in rows)
        return {
            "model": self._terms.model.name,
            "verdict": findings("The VaR that was served", [result]),
            "notes": [*self._terms.notes, *self._left_out(), *self._notes(rows)],
            "unit": None if in_own_units(self._layout.returns, sorted(self._held)) else self._layout.unit,
            "levels": [asdict(level) for level in result.levels],
            "pit": asdict(result.pit),
            "rows": [
                {
                    "date": date,
                    "fit": row.fit,
                    "as_of": as_of,
                    "return": row.served.outcome,
                    "var": row.served.tail.var.tolist(),
                    "es": row.served.tail.es.tolist(),
                    "pit": row.served.pit,
                }
                for date, as_of, row in zip(dates, as_ofs, rows, strict=True)
            ],
        }

    def _books(self, arrivals: Arrivals) -> Array:
        keys = np.array([row.key for row in arrivals.rows])
        dates = keys.astype(DATE_TYPE) if self._layout.dated else None
        rows = Returns(dates, self._assets, np.empty((len(keys), 0)), keys - 1)
        weights = weights_through(self._weights, rows, range(len(keys)))
        return np.broadcast_to(weights, (len(keys), len(self._assets)))

    def _left_out(self) -> Iterator[str]:
        if count := len(self._not_served - self._rows.keys()):
            yield (
                f"The record leaves out {counted(count, 'row')} in which the serving fit lacked "
                f"{listed(sorted(self._unknown))}."
            )
        if count := len(self._not_priced - self._rows.keys()):
            yield f"The record leaves out {counted(count, 'row')} in which no holding has a return."

    def _notes(self, rows: list[_Row]) -> Iterator[str]:
        if gaps := sum(row.has_gap for row in rows):
            yield (
                f"In {counted(gaps, 'row')} a holding has no return. It counts as unchanged there, and the "
                "VaR is that of the whole portfolio."
            )
        if flat := sum(row.served.volatility == 0.0 for row in rows):
            yield f"The portfolio is flat in {flat} of {len(rows)} rows, and the tests leave those out."

    def _no_rows(self) -> InputError:
        within = "" if self.span == (-_BEYOND, _BEYOND) else " between start and end"
        cause = " ".join(self._left_out()) or "It holds only rows that came while a fit was serving."
        return InputError(
            "no-rows",
            f"The record of model {self._terms.model.name!r} has no row{within}. {cause} For earlier rows, "
            "run a backtest.",
        )
