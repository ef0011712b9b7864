"""Keep a model's fit in step with its dataset's rows, with no refit. The caller holds the dataset's lock."""

from dataclasses import replace
from typing import Any

import numpy as np
from sqlalchemy import Connection, exists, select, update

from densecast.forecasting import Filter
from densecast.storage import dump_state, load_filter, load_model
from densecast_service.jobs.store import UNFINISHED
from densecast_service.ledger.editions import Edition, read_rows
from densecast_service.ledger.rows import Sample
from densecast_service.models.fitting import has_finite_forecast
from densecast_service.models.lifecycle import queue_fit
from densecast_service.models.scores import score_rows, too_extreme
from densecast_service.models.store import CURSOR, add_fit, change_model, get_fit, get_state, this_fit
from densecast_service.platform.database import Record
from densecast_service.platform.schema import fits, jobs

_WINDOW_CORRECTED = {
    "code": "window-corrected",
    "message": "Rows were corrected after the parameters were estimated from them. Refit the model.",
}


def follow_rows(
    connection: Connection, model: Record, edition: Edition
) -> tuple[Record, list[dict[str, Any]]]:
    """Bring the serving fit up to the edition's last whole row. Returns it, and the PIT rows that are new."""
    fit = get_fit(connection, model, model.fit_version)
    if fit.edition_id != edition.id:
        return fit, []
    if edition.corrected_revision > fit.revision:
        changed = _first_change(connection, fit, edition)
        if changed is not None:
            return _replay(connection, model, fit, edition, changed)
    sample = read_sample(connection, fit, edition, first=fit.last_key)
    state = load_filter(load_model(fit.model), get_state(connection, model.id))
    return _advance(connection, model, fit, edition, state, sample, sample.keys > fit.last_key)


def refit_if_due(connection: Connection, model: Record, fit: Record) -> str | None:
    """Queue the refit that `refit_every` calls for, unless one is under way."""
    every = model.definition["refit_every"]
    if every is None or fit.appended < every:
        return None
    under_way = connection.scalar(select(exists().where(jobs.c.model_id == model.id, UNFINISHED)))
    return None if under_way else queue_fit(connection, model)


def read_sample(
    connection: Connection, fit: Record, edition: Edition, first: int | None = None, last: int | None = None
) -> Sample:
    """The returns of a fit's assets, from the start of its window unless told."""
    rows = read_rows(connection, edition, fit.first_key if first is None else first, last)
    return edition.layout.sample(rows, fit.definition["assets"])


def _first_change(connection: Connection, fit: Record, edition: Edition) -> int | None:
    """The key of the first return that is not as the fit used it."""
    used = read_sample(connection, fit, replace(edition, revision=fit.revision), last=fit.last_key)
    now = read_sample(connection, fit, edition, last=fit.last_key)
    # A correction never removes a row or empties a cell, so `now` is at least as long.
    count = len(used.keys)
    differs = (now.keys[:count] != used.keys) | (now.returns.values[:count] != used.returns.values).any(
        axis=1
    )
    if differs.any():
        return int(now.keys[differs.argmax()])
    # The same returns from other prices change the return that comes next, but nothing used so far.
    return None


def _replay(
    connection: Connection, model: Record, fit: Record, edition: Edition, changed: int
) -> tuple[Record, list[dict[str, Any]]]:
    """Run the same parameters over corrected rows.

    The result is a fit with a version of its own, so that a version and a date always name one forecast.
    """
    columns = connection.execute(select(fits).where(this_fit(model.id, fit.version))).one()._asdict()
    del columns["created_at"]
    if changed <= fit.window_key and _WINDOW_CORRECTED not in fit.warnings:
        columns["warnings"] = [*fit.warnings, _WINDOW_CORRECTED]
    sample = read_sample(connection, fit, edition)
    kept = sample.keys < changed
    columns |= {"corrects": fit.version, "appended": int((sample.keys[kept] > fit.window_key).sum())}
    state = Filter.start(load_model(fit.model)).advance(sample.returns.values[kept])
    return _advance(connection, model, add_fit(connection, model, **columns), edition, state, sample, ~kept)


def _advance(
    connection: Connection,
    model: Record,
    fit: Record,
    edition: Edition,
    state: Filter,
    sample: Sample,
    unseen: np.ndarray[Any, np.dtype[np.bool_]],
) -> tuple[Record, list[dict[str, Any]]]:
    keys = sample.keys[unseen]
    state, rows = score_rows(state, edition.layout, keys, sample.returns.values[unseen], fit.window_key)
    progress = {"revision": edition.revision}
    if rows:
        if not has_finite_forecast(state):
            raise too_extreme(edition.layout, keys[-1])
        progress |= {"last_key": int(keys[-1]), "appended": fit.appended + int((keys > fit.window_key).sum())}
        change_model(connection, model.id, fit_version=fit.version, state=dump_state(state))
    statement = update(fits).where(this_fit(model.id, fit.version)).values(**progress)
    return connection.execute(statement.returning(*CURSOR)).one(), rows
