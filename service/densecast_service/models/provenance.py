"""What every answer says about the fit that made it."""

from typing import Any

from densecast_service.ledger.rows import Label
from densecast_service.platform.database import Record


def provenance(model: Record, fit: Record, as_of: Label, *, serving: bool = True) -> dict[str, Any]:
    """A fit that is `serving` in place of the one that was asked for says so."""
    warnings = [*fit.warnings, *_outdated(model, fit), *_failed(model)] if serving else fit.warnings
    return {
        "model": model.name,
        "fit": fit.version,
        "as_of": as_of,
        "converged": fit.converged,
        "warnings": warnings,
    }


def _failed(model: Record) -> list[dict[str, str]]:
    if model.failure is None:
        return []
    return [{"code": "refit-failed", "message": f"A refit failed, so this older fit serves. {model.failure}"}]


def _outdated(model: Record, fit: Record) -> list[dict[str, str]]:
    if fit.edition_id != model.edition_id:
        cause = "This fit stands on a table that the model no longer uses, and takes no new rows."
    elif any(model.definition[key] != value for key, value in fit.definition.items()):
        cause = "This fit was made before the model's spec, assets or window changed."
    else:
        return []
    message = f"{cause} It serves until a refit succeeds; GET /v1/models/{model.name} shows how that stands."
    return [{"code": "outdated-fit", "message": message}]
