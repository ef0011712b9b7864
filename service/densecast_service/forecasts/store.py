"""What a model answers, worked out from Postgres: now, or at an earlier moment."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, func, select

from densecast.errors import InputError
from densecast.forecasting import Filter, weight_vector
from densecast.storage import load_filter, load_model
from densecast_service.forecasts.answers import Source, Weights
from densecast_service.forecasts.schemas import Moment, PitQuery
from densecast_service.ledger.editions import Edition, get_edition
from densecast_service.ledger.rows import Sample
from densecast_service.models.following import read_sample
from densecast_service.models.provenance import provenance
from densecast_service.models.scores import score_rows
from densecast_service.models.store import get_fit, get_model, get_state, missing_model
from densecast_service.platform.database import Record
from densecast_service.platform.problems import Problem
from densecast_service.platform.schema import fits, models


@dataclass(frozen=True)
class _Position:
    """A fit, the rows as it used them, and the key of the last row to use."""

    model: Record
    fit: Record
    edition: Edition
    key: int
    provenance: dict[str, Any]


def read_stamp(connection: Connection, name: str) -> str:
    stamp: str | None = connection.scalar(select(models.c.stamp).where(models.c.name == name))
    if stamp is None:
        raise missing_model(name)
    return stamp


def read_source(connection: Connection, name: str, moment: Moment) -> tuple[str, Source]:
    """The model's stamp, and its forecast at that moment."""
    position = _locate(connection, name, moment)
    model, fit = position.model, position.fit
    if (fit.version, position.key) == (model.fit_version, fit.last_key):
        state = load_filter(load_model(fit.model), get_state(connection, model.id))
    else:
        state = Filter.start(load_model(fit.model)).advance(_read_used(connection, position).returns.values)
    return model.stamp, Source(state.forecast(), position.provenance, position.edition.layout.unit)


def read_pit(
    connection: Connection, name: str, query: PitQuery, weights: Weights | None
) -> tuple[str, dict[str, Any]]:
    """The model's stamp, and the PITs of the rows that its fit has used."""
    position = _locate(connection, name, query)
    layout, fit = position.edition.layout, position.fit
    assets = fit.definition["assets"]
    vector = None if weights is None else weight_vector(weights, assets)
    sample = _read_used(connection, position)
    first = 0 if query.start is None else int(sample.keys.searchsorted(layout.key(query.start, "start")))
    end = len(sample.keys)
    if query.end is not None:
        end = int(sample.keys.searchsorted(layout.key(query.end, "end"), side="right"))
    if query.last is not None:
        first = max(first, end - query.last)
    state, returns = Filter.start(load_model(fit.model)), sample.returns.values
    if first:
        state = state.advance(returns[:first])
    state, rows = score_rows(
        state, layout, sample.keys[first:end], returns[first:end], fit.window_key, vector
    )
    heading = {**position.provenance, "notes": list(state.forecast().notes), "assets": assets}
    return position.model.stamp, {**heading, "rows": rows}


def _read_used(connection: Connection, position: _Position) -> Sample:
    sample = read_sample(connection, position.fit, position.edition, last=position.key)
    if sample.keys[-1] != position.key:
        asked, before = position.edition.layout.labels([position.key, sample.keys[-1]])
        raise InputError(
            "bad-date", f"as_of is {asked}, but the fit used no such row. The one before is {before}."
        )
    return sample


def _locate(connection: Connection, name: str, moment: Moment) -> _Position:
    model = get_model(connection, name)
    if model.fit_version is None:
        raise _not_fitted(model)
    fit = get_fit(connection, model, moment.fit or _version_as_of(connection, model, moment.as_of))
    edition = get_edition(connection, fit.edition_id, fit.revision)
    key = fit.last_key if moment.as_of is None else edition.layout.key(moment.as_of, "as_of")
    if not fit.window_key <= key <= fit.last_key:
        first, last = edition.layout.labels([fit.window_key, fit.last_key])
        raise InputError(
            "bad-date",
            f"Fit {fit.version} gave forecasts as of {first} to {last}. Give an as_of in that span, "
            "or another fit.",
        )
    serving = fit.version == model.fit_version
    return _Position(
        model, fit, edition, key, provenance(model, fit, edition.layout.label(key), serving=serving)
    )


def _version_as_of(connection: Connection, model: Record, as_of: str | None) -> int:
    """The newest fit that gave a forecast as of that row, or else the serving one."""
    version: int | None = None
    if as_of is not None:
        key = get_edition(connection, model.edition_id).layout.key(as_of, "as_of")
        covers = (fits.c.model_id == model.id) & (fits.c.window_key <= key) & (fits.c.last_key >= key)
        version = connection.scalar(select(func.max(fits.c.version)).where(covers))
    return version or int(model.fit_version)


def _not_fitted(model: Record) -> Problem:
    if model.fitting:
        detail = f"Model {model.name!r} is still being fitted. Wait for /v1/jobs/{model.job_id}."
        return Problem(409, "model-not-fitted", detail, headers={"Retry-After": "1"}, job=model.job_id)
    detail = (
        f"Model {model.name!r} has no fit: /v1/jobs/{model.job_id} says why. "
        f"Try again with POST /v1/models/{model.name}/fits, or define the model anew."
    )
    return Problem(409, "model-not-fitted", detail, job=model.job_id)
