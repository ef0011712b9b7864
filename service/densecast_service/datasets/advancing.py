"""Advance every model on a dataset to the dataset's latest rows, and describe each for the answer."""

from typing import Any

from sqlalchemy import Connection

from densecast_service.ledger.catalogue import Dataset
from densecast_service.ledger.editions import get_edition
from densecast_service.models.following import follow_rows, refit_if_due
from densecast_service.models.store import get_model, lock_models
from densecast_service.models.stored import StoredModel
from densecast_service.models.warnings import serving_warnings
from densecast_service.platform.postgres.schema import models


def advance_models(connection: Connection, dataset: Dataset) -> list[dict[str, Any]]:
    """The caller holds the dataset's lock."""
    users = lock_models(connection, models.c.dataset_id == dataset.id)
    return [_advance(connection, model, dataset) for model in users if model.fit_version is not None]


def _advance(connection: Connection, model: StoredModel, dataset: Dataset) -> dict[str, Any]:
    fit, rows = follow_rows(connection, model, dataset.edition)
    model = get_model(connection, model.name)
    used = (
        dataset.edition if fit.edition_id == dataset.edition.id else get_edition(connection, fit.edition_id)
    )
    warnings = serving_warnings(connection, model, fit)
    return {
        **fit.provenance(model, used.layout.label(fit.last_key), warnings).document,
        "assets": list(fit.definition.assets),
        "rows": rows,
        "refit": refit_if_due(connection, model, fit) if rows else None,
    }
