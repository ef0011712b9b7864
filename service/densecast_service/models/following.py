"""The append step: advance a model's filter over new or corrected rows, with no refit.

The caller holds the dataset's lock.
"""

from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, exists, select, update

from densecast.errors import InputError
from densecast.estimation.choosing import LEAST_ROWS
from densecast.forecasting import FilterState
from densecast.forecasting.fitting import has_finite_forecast
from densecast.storage import dump_review, dump_state, load_filter, load_review
from densecast.tables.quality.review import Review
from densecast.warnings import FitWarning
from densecast_service.jobs.store import UNFINISHED
from densecast_service.ledger.confirmations import confirmed_now
from densecast_service.ledger.editions import Edition, first_corrected_key, get_edition
from densecast_service.ledger.rows import KeyedReturns
from densecast_service.models.lifecycle import queue_fit
from densecast_service.models.prices import read_last_prices
from densecast_service.models.provenance import describe_warnings
from densecast_service.models.scores import score_rows, too_extreme
from densecast_service.models.store import FIT_COLUMNS, add_fit, change_model, get_fit, get_state, this_fit
from densecast_service.models.stored import LoadableFit, StoredFit, StoredModel
from densecast_service.models.warnings import fit_sample, later_sample, review_later_rows, review_rows
from densecast_service.platform.postgres.schema import fits, jobs, models

_WINDOW_CORRECTED = FitWarning(
    "window-corrected", "Rows were corrected after the parameters were estimated from them. Refit the model."
)

PitRows = list[dict[str, Any]]


def follow_rows(connection: Connection, model: StoredModel, edition: Edition) -> tuple[StoredFit, PitRows]:
    """Bring the serving fit and its warnings up to the edition's rows. Returns it, and the new PIT rows."""
    assert model.fit_version is not None
    fit = get_fit(connection, model, model.fit_version)
    if fit.edition_id != edition.id:
        # It takes no rows, but its answers say how far the data run, and what is confirmed.
        sample = fit_sample(connection, fit, get_edition(connection, fit.edition_id, fit.revision))
        reviewed = review_rows(sample, fit.window_key, fit.load_model().handled_warnings)
        _store_review(connection, model, reviewed, force=True)
        return fit, []
    corrected = first_corrected_key(connection, edition, since=fit.revision)
    review = (
        None if corrected is not None and corrected <= fit.last_key else _stored_review(connection, model)
    )
    if review is not None:
        sample = later_sample(connection, fit, edition, fit.last_key)
        review = review_later_rows(review, sample, sample.count_until(fit.last_key))
    else:
        sample = fit_sample(connection, fit, edition)
        if (changed := _first_change(connection, fit, edition, sample)) is not None:
            return _refilter(connection, model, fit, edition, sample, changed)
        review = review_rows(sample, fit.window_key, fit.load_model().handled_warnings)
        if corrected is not None and _repriced(connection, fit, edition):
            change_model(connection, model.id)  # Provisional answers are cached by the stamp.
    state = load_filter(fit.load_model(), get_state(connection, model.id))
    return _advance(connection, model, fit, edition, state, sample, sample.count_until(fit.last_key), review)


def refit_if_due(connection: Connection, model: StoredModel, fit: StoredFit) -> str | None:
    """Queue the refit that `refit_every` calls for, unless one is under way."""
    every = model.definition.refit_every
    if every is None or fit.appended < every:
        return None
    under_way = connection.scalar(select(exists().where(jobs.c.model_id == model.id, UNFINISHED)))
    return None if under_way else queue_fit(connection, model)


def _repriced(connection: Connection, fit: StoredFit, edition: Edition) -> bool:
    """Whether a correction changed a last price. One that scales a whole history changes no return."""
    before, now = (
        read_last_prices(connection, fit, each, fit.last_key)
        for each in (replace(edition, revision=fit.revision), edition)
    )
    return before is not None and now is not None and not np.array_equal(before, now, equal_nan=True)


def _stored_review(connection: Connection, model: StoredModel) -> Review | None:
    stored = connection.scalar(select(models.c.review).where(models.c.id == model.id))
    return None if stored is None else load_review(stored)


def _store_review(
    connection: Connection, model: StoredModel, review: Review, force: bool, **values: Any
) -> None:
    """Unless `force`, the model keeps its stamp while its warnings stay the same."""
    warnings = review.warnings(confirmed_now(connection, model.dataset_id))
    values |= {"review": dump_review(review), "row_warnings": describe_warnings(warnings)}
    if force or warnings != model.row_warnings:
        change_model(connection, model.id, **values)
    else:
        connection.execute(update(models).where(models.c.id == model.id).values(**values))


class _Change(NamedTuple):
    """The key of the first return that is not as a fit used it: another, a new one, or one that is gone."""

    key: int
    of_new_assets: bool = False  # Only assets that had no rows have changed, and no estimate rests on those.


def _first_change(
    connection: Connection, fit: StoredFit, edition: Edition, now: KeyedReturns
) -> _Change | None:
    if edition.corrected_revision <= fit.revision:
        return None
    used = fit_sample(connection, fit, replace(edition, revision=fit.revision), last=fit.last_key)
    count = min(len(used.keys), len(now.keys))
    before, after = used.returns.values[:count], now.returns.values[:count]
    cells = (before != after) & ~(np.isnan(before) & np.isnan(after))
    differs = cells.any(axis=1) | (now.keys[:count] != used.keys[:count])
    if differs.any():
        key = int(np.minimum(now.keys[:count], used.keys[:count])[differs.argmax()])
        return _Change(key, bool(cells.any() and np.isnan(before[:, cells.any(axis=0)]).all()))
    # The same returns from other prices change the return that comes next, but nothing used so far.
    return _Change(int(used.keys[count])) if count < len(used.keys) else None


def _refilter(
    connection: Connection,
    model: StoredModel,
    fit: LoadableFit,
    edition: Edition,
    sample: KeyedReturns,
    changed: _Change,
) -> tuple[StoredFit, PitRows]:
    """Run the same parameters over corrected rows.

    The result is a fit with a version of its own, so that a version and a date always name one forecast.
    """
    window, kept = sample.count_until(fit.window_key), sample.count_until(changed.key - 1)
    if window < LEAST_ROWS:
        raise InputError(
            "too-few-rows",
            f"Model {model.name!r} would keep {window} of the rows that it was fitted on, and needs "
            f"{LEAST_ROWS}. Withdraw fewer, or first define the model on other rows, or delete it.",
        )
    columns = connection.execute(select(fits).where(this_fit(model.id, fit.version))).one()._asdict()
    del columns["created_at"]
    in_window = changed.key <= fit.window_key and not changed.of_new_assets
    if in_window and all(each.code != _WINDOW_CORRECTED.code for each in fit.warnings):
        columns["warnings"] = [*columns["warnings"], asdict(_WINDOW_CORRECTED)]
    window_key = int(sample.keys[window - 1])
    columns |= {"corrects": fit.version, "window_key": window_key, "appended": max(kept - window, 0)}
    frozen = fit.load_model()
    state = FilterState.start(frozen).advance(sample.returns.values[:kept], sample.keys[:kept])
    refiltered = add_fit(connection, model, **columns)
    return _advance(
        connection,
        model,
        refiltered,
        edition,
        state,
        sample,
        kept,
        review_rows(sample, window_key, frozen.handled_warnings),
    )


def _advance(
    connection: Connection,
    model: StoredModel,
    fit: StoredFit,
    edition: Edition,
    state: FilterState,
    sample: KeyedReturns,
    seen: int,
    review: Review,
) -> tuple[StoredFit, PitRows]:
    """Take in the sample's rows after the `seen` ones, which `state` has had."""
    keys = sample.keys[seen:]
    state, rows = score_rows(state, edition.layout, keys, sample.returns.values[seen:], fit.window_key)
    progress = {"revision": edition.revision}
    if rows or fit.version != model.fit_version:
        if not has_finite_forecast(state):
            raise too_extreme(edition.layout, sample.keys[-1])
        appended = fit.appended + int((keys > fit.window_key).sum())
        progress |= {"last_key": int(sample.keys[-1]), "appended": appended}
        _store_review(connection, model, review, force=True, fit_version=fit.version, state=dump_state(state))
    else:
        _store_review(connection, model, review, force=False)
    statement = update(fits).where(this_fit(model.id, fit.version)).values(**progress)
    return StoredFit.of(connection.execute(statement.returning(*FIT_COLUMNS)).one()), rows
