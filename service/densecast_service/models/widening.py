"""Give models the assets that an append has added to their dataset. The caller holds the dataset's lock."""

from collections.abc import Sequence
from dataclasses import asdict, replace

from sqlalchemy import Connection, select

from densecast.estimation.factor import asset_parameters
from densecast.factors.model import FactorModel
from densecast.forecasting.filtering.factor import FactorState
from densecast.storage import FORMAT_VERSION, dump_model, dump_state, load_filter
from densecast.tables.ragged import all_returns
from densecast.tables.return_kinds import level_assets
from densecast.wording import listed
from densecast_service.ledger.catalogue import Dataset
from densecast_service.ledger.editions import read_rows
from densecast_service.models.lifecycle import queue_fit, redefine
from densecast_service.models.store import add_fit, change_model, get_fit, get_state, lock_models, this_fit
from densecast_service.models.stored import LoadableFit, StoredModel
from densecast_service.platform.postgres.schema import fits, models


def widen_models(connection: Connection, dataset: Dataset, new: Sequence[str]) -> list[str]:
    """A model takes them if it names no assets and may be a factor model. Returns notes on the others."""
    notes = []
    for model in lock_models(connection, models.c.dataset_id == dataset.id):
        old = model.definition
        if not old.all_assets:
            continue
        if old.spec["dynamics"] not in ("factor", "auto"):
            notes.append(f"Model {model.name!r} goes on without {listed(new)}, as it is no factor model.")
            continue
        definition = replace(old, assets=(*old.assets, *new))
        fit = None if model.fit_version is None else get_fit(connection, model, model.fit_version)
        is_current = fit is not None and (fit.edition_id, fit.definition) == (
            dataset.edition.id,
            old.for_fit(),
        )
        redefine(connection, model, dataset, definition, "The dataset gained assets.")
        widened = fit is not None and is_current and _widen(connection, model, dataset, fit, new)
        if not widened:
            notes.append(
                f"Model {model.name!r} is being refitted, and has no forecast of {listed(new)} until then."
            )
        if model.fitting or not widened:
            queue_fit(connection, model)
    return notes


def _widen(
    connection: Connection, model: StoredModel, dataset: Dataset, fit: LoadableFit, new: Sequence[str]
) -> bool:
    """Make a version of the fit in which they have no rows yet. False unless it is a factor model."""
    if not isinstance(frozen := fit.load_model(), FactorModel):
        return False
    layout = dataset.edition.layout
    history = all_returns(
        layout.table(read_rows(connection, dataset.edition, fit.first_key, fit.last_key)), new
    )
    wider = frozen.with_young(new, history.values, level_assets(layout.returns, new))
    state = load_filter(frozen, get_state(connection, model.id))
    assert isinstance(state.inner, FactorState)
    state = replace(state, inner=state.inner.widened(wider))
    columns = connection.execute(select(fits).where(this_fit(model.id, fit.version))).one()._asdict()
    del columns["created_at"]
    added = [asdict(each) for each in asset_parameters(wider, wider.specific, {}) if each.asset in set(new)]
    summary = columns["summary"]
    columns |= {
        "corrects": fit.version,
        "definition": replace(fit.definition, assets=wider.assets).to_dict(),
        "summary": {**summary, "assets": list(wider.assets), "parameters": [*summary["parameters"], *added]},
        "format_version": FORMAT_VERSION,
        "model": dump_model(wider),
    }
    version = add_fit(connection, model, **columns).version
    change_model(connection, model.id, fit_version=version, state=dump_state(state), review=None)
    return True
