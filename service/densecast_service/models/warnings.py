"""Collect the warnings on a model's answers: from its fit, from its rows, and from later changes to it."""

from collections.abc import Callable, Collection, Iterator

from sqlalchemy import Connection

from densecast.tables.quality.review import Review
from densecast.warnings import FitWarning
from densecast_service.ledger.confirmations import confirmed_now, confirmed_then
from densecast_service.ledger.editions import Edition, get_edition, read_sample
from densecast_service.ledger.rows import KeyedReturns
from densecast_service.models.stored import LoadableFit, StoredFit, StoredModel


def serving_warnings(connection: Connection, model: StoredModel, fit: StoredFit) -> tuple[FitWarning, ...]:
    """Of the fit that serves, at its last row."""
    if model.row_warnings is None:  # An earlier release stored it, and no row has come since.
        edition = get_edition(connection, fit.edition_id, fit.revision)
        review = review_rows(fit_sample(connection, fit, edition), fit.window_key, handled=())
        of_rows = review.warnings(confirmed_now(connection, model.dataset_id))
    else:
        of_rows = model.row_warnings
    since = *_outdated(connection, model, fit), *_failed(model)
    return (*fit.warnings, *of_rows, *since)


def plan_replayed_warnings(
    connection: Connection, model: StoredModel, fit: LoadableFit, sample: KeyedReturns
) -> Callable[[], tuple[FitWarning, ...]]:
    """As when the sample's last row was the dataset's. What came and went between two rows is left out."""
    key = int(sample.keys[-1])
    if (fit.version, key) == (model.fit_version, fit.last_key):
        confirmed = confirmed_now(connection, model.dataset_id)
    else:
        confirmed = confirmed_then(connection, model.dataset_id, key, fit.created_at)
    handled = fit.load_model().handled_warnings
    return lambda: (*fit.warnings, *review_rows(sample, fit.window_key, handled).warnings(confirmed))


def fit_sample(
    connection: Connection, fit: StoredFit, edition: Edition, last: int | None = None
) -> KeyedReturns:
    """The returns of a fit's assets, from the start of its window."""
    return read_sample(
        connection, edition, fit.definition.assets, fit.definition.advances, fit.first_key, last
    )


def later_sample(
    connection: Connection, fit: StoredFit, edition: Edition, first: int, last: int | None = None
) -> KeyedReturns:
    """The same returns as far as they come after the key `first`, without reading the rows before it."""
    assets, gaps = fit.definition.assets, fit.definition.advances
    return read_sample(connection, edition, assets, gaps, first, last, earliest=fit.first_key)


def review_rows(sample: KeyedReturns, window_key: int, handled: Collection[str]) -> Review:
    window = sample.count_until(window_key)
    review = Review.start(sample.returns.first(window), sample.keys[:window], handled)
    return review_later_rows(review, sample, window)


def review_later_rows(review: Review, sample: KeyedReturns, first: int) -> Review:
    returns, left_out = sample.returns.values, sample.returns.left_out
    return review.append(returns[first:], sample.keys[first:], left_out and left_out.since(first))


def _failed(model: StoredModel) -> Iterator[FitWarning]:
    if model.failure is not None:
        yield FitWarning("refit-failed", f"A refit failed, so this older fit serves. {model.failure}")


def _outdated(connection: Connection, model: StoredModel, fit: StoredFit) -> Iterator[FitWarning]:
    until = f"It serves until a refit succeeds; GET /v1/models/{model.name} shows how that stands."
    if fit.edition_id != model.edition_id:
        cause = "This fit stands on a table that the model no longer uses, and takes no new rows."
        if (edition := get_edition(connection, model.edition_id)).last_key > fit.last_key:
            last = edition.layout.label(edition.last_key)
            yield FitWarning("stale", f"The data run to {last}, and the model waits for a refit.", date=last)
        yield FitWarning("outdated-fit", f"{cause} {until}")
    elif model.definition.for_fit() != fit.definition:
        cause = "This fit was made before the model's spec, assets or window changed."
        yield FitWarning("outdated-fit", f"{cause} {until}")
