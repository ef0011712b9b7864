"""Which of a model's fits served, and from which revision of the rows.

Not every version did. A refit that lands after a correction is corrected at once, and so is a fit that gains
assets together with a correction.
"""

from dataclasses import dataclass

from sqlalchemy import Connection, select

from densecast_service.ledger.editions import Edition, get_edition
from densecast_service.models.store import FIT_COLUMNS, get_model
from densecast_service.models.stored import StoredFit, StoredModel
from densecast_service.platform.postgres.schema import fits
from densecast_service.platform.problems import Problem


@dataclass(frozen=True)
class Term:
    """One fit's time in service: from the revision `began` of its edition to the fit's own `revision`."""

    fit: StoredFit
    edition: Edition  # as it stands now
    began: int | None  # None if an earlier release did not keep it, and nothing shows it


@dataclass(frozen=True)
class Terms:
    """A model's terms, oldest first, and the edition that its dataset has now."""

    model: StoredModel
    edition: Edition
    terms: tuple[Term, ...]
    notes: tuple[str, ...]


def read_terms(connection: Connection, name: str) -> Terms:
    model = get_model(connection, name)
    query = select(*FIT_COLUMNS).where(fits.c.model_id == model.id).order_by(fits.c.version)
    rows = connection.execute(query).all()
    if not rows:
        detail = f"Model {name!r} has no fit, so it has served nothing. GET /v1/models/{name} says why."
        raise Problem(409, "model-not-fitted", detail, job=model.job_id)
    editions = {
        key: get_edition(connection, key) for key in {model.edition_id, *(r.edition_id for r in rows)}
    }
    terms: list[Term] = []
    previous: Term | None = None
    for row in rows:
        fit, began = StoredFit.of(row), row.first_revision
        if began is None and terms and terms[-1].edition.id == fit.edition_id:
            began = terms[-1].fit.revision  # The fit before it followed every write until then.
        if row.corrects is not None and previous is not None:
            began = max(began or 0, previous.fit.revision + 1)
        previous = Term(fit, editions[fit.edition_id], began)
        if began is None or began <= fit.revision or fit.version == model.fit_version:
            terms.append(previous)
    alike = [term for term in terms if are_alike(term.edition, terms[-1].edition)]
    notes: tuple[str, ...] = ()
    if len(alike) < len(terms):
        notes = ("The record leaves out fits on an earlier table with no dates, or with other returns.",)
    return Terms(model, editions[model.edition_id], tuple(alike), notes)


def are_alike(one: Edition, other: Edition) -> bool:
    """Whether a key names the same row in both, with returns of the same kind and unit."""
    first, second = one.layout, other.layout
    kinds = {layout.describe_returns()["returns"] for layout in (first, second)}
    return one.id == other.id or (
        first.dated and second.dated and first.unit == second.unit and len(kinds) == 1
    )
