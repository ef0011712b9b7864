"""Load a forecast or a filtered model from Postgres on a cache miss, or to replay an earlier answer.

Each plan reads what is needed and returns the work, which may be long and holds no connection.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from sqlalchemy import Connection, func, select

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.forecasting import FilterState
from densecast.storage import load_filter
from densecast.tables import Returns
from densecast.tables.ragged import all_returns
from densecast.warnings import FitWarning
from densecast_service.forecasts.answers.sources import ForecastSource, KeyedModel
from densecast_service.forecasts.cache.cached_forecast import CachedForecast, FitPosition
from densecast_service.forecasts.requests import ReadQuery
from densecast_service.ledger.editions import Edition, get_edition, read_rows
from densecast_service.ledger.rows import KeyedReturns
from densecast_service.models.prices import read_last_prices
from densecast_service.models.store import find_model, get_fit, get_model, get_state, missing_model
from densecast_service.models.stored import LoadableFit, StoredModel
from densecast_service.models.warnings import (
    fit_sample,
    later_sample,
    plan_replayed_warnings,
    serving_warnings,
)
from densecast_service.platform.postgres.schema import fits, models
from densecast_service.platform.problems import Problem, database_unavailable


@dataclass(frozen=True)
class _LocatedFit:
    """The fit that a query names, with the rows as it used them and the key of the last row to use."""

    model: StoredModel
    fit: LoadableFit
    edition: Edition
    key: int


def plan_forecast(connection: Connection, name: str, query: ReadQuery) -> Callable[[], CachedForecast]:
    found = _locate(connection, name, query)
    model, fit, frozen = found.model, found.fit, found.fit.load_model()
    serving = fit.version == model.fit_version
    # A replay of a named row leaves out the warnings about later changes to the model.
    if serving and query.as_of is None:
        state = partial(load_filter, frozen, get_state(connection, model.id))
        warnings: Callable[[], tuple[FitWarning, ...]] = partial(
            tuple, serving_warnings(connection, model, fit)
        )
    else:
        sample = _read_used(connection, found)
        state = partial(FilterState.start(frozen).advance, sample.returns.values, sample.keys)
        if serving and found.key == fit.last_key:
            state = partial(load_filter, frozen, get_state(connection, model.id))
        warnings = plan_replayed_warnings(connection, model, fit, sample)
    position = FitPosition(name, model.id, fit.version, found.key, frozen.spec.calibrate, serving)
    layout = found.edition.layout

    def work() -> CachedForecast:
        provenance = fit.provenance(model, layout.label(found.key), warnings())
        source = ForecastSource(state().forecast(), provenance, layout.unit, returns=layout.returns)
        return CachedForecast(model.stamp, position, source)

    return work


def plan_keyed_model(
    connection: Connection, position: FitPosition, known: KeyedModel | None
) -> Callable[[], KeyedModel]:
    """The filtered model up to that position. Only the rows after `known` are read."""
    fit, edition = _fit_at(connection, position)
    if known is not None:
        later = later_sample(connection, fit, edition, int(known.keys[-1]), position.key)
        return partial(known.extend, later)
    sample = fit_sample(connection, fit, edition, last=position.key)
    return partial(KeyedModel.start, fit.load_model(), edition.layout, sample, fit.window_key)


def read_all_returns(connection: Connection, position: FitPosition, replay: bool) -> Callable[[], Returns]:
    """Each of the fit's assets on its own rows, from the dataset's first. A `replay` ends at the position."""
    model = find_model(connection, models.c.id == position.model_id)
    if model is None:
        raise missing_model(position.model)
    fit = get_fit(connection, model, position.version)
    edition = get_edition(connection, fit.edition_id, fit.revision)
    rows = read_rows(connection, edition, last=position.key if replay else None)
    return partial(all_returns, edition.layout.table(rows), fit.definition.assets)


def load_last_prices(connection: Connection, position: FitPosition) -> Array | None:
    return read_last_prices(connection, *_fit_at(connection, position), position.key)


def _fit_at(connection: Connection, position: FitPosition) -> tuple[LoadableFit, Edition]:
    model = find_model(connection, models.c.id == position.model_id)
    if model is None:
        raise missing_model(position.model)
    fit = get_fit(connection, model, position.version)
    if fit.last_key < position.key:
        raise database_unavailable()  # It was restored from a backup during this request.
    return fit, get_edition(connection, fit.edition_id, fit.revision)


def _read_used(connection: Connection, found: _LocatedFit) -> KeyedReturns:
    sample = fit_sample(connection, found.fit, found.edition, last=found.key)
    if sample.keys[-1] != found.key:
        asked, before = found.edition.layout.labels([found.key, sample.keys[-1]])
        raise InputError(
            "bad-date", f"as_of is {asked}, but the fit used no such row. The one before is {before}."
        )
    return sample


def _locate(connection: Connection, name: str, query: ReadQuery) -> _LocatedFit:
    model = get_model(connection, name)
    if model.fit_version is None:
        raise _not_fitted(model)
    version = query.fit or _version_as_of(connection, model, query.as_of) or model.fit_version
    fit = get_fit(connection, model, version)
    edition = get_edition(connection, fit.edition_id, fit.revision)
    key = fit.last_key if query.as_of is None else edition.layout.key(query.as_of, "as_of")
    if not fit.window_key <= key <= fit.last_key:
        first, last = edition.layout.labels([fit.window_key, fit.last_key])
        raise InputError(
            "bad-date",
            f"Fit {fit.version} gave forecasts as of {first} to {last}. Give an as_of in that span, "
            "or another fit.",
        )
    return _LocatedFit(model, fit, edition, key)


def _version_as_of(connection: Connection, model: StoredModel, as_of: str | None) -> int | None:
    """The newest fit that gave a forecast as of that row, if any did."""
    if as_of is None:
        return None
    key = get_edition(connection, model.edition_id).layout.key(as_of, "as_of")
    covers = (fits.c.model_id == model.id) & (fits.c.window_key <= key) & (fits.c.last_key >= key)
    version: int | None = connection.scalar(select(func.max(fits.c.version)).where(covers))
    return version


def _not_fitted(model: StoredModel) -> Problem:
    if model.fitting:
        detail = f"Model {model.name!r} is still being fitted. Wait for /v1/jobs/{model.job_id}."
        return Problem(409, "model-not-fitted", detail, headers={"Retry-After": "1"}, job=model.job_id)
    detail = (
        f"Model {model.name!r} has no fit: /v1/jobs/{model.job_id} says why. "
        f"Try again with POST /v1/models/{model.name}/fits, or define the model anew."
    )
    return Problem(409, "model-not-fitted", detail, job=model.job_id)
