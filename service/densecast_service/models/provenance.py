"""What every answer says about the fit that made it."""

from typing import Any

from densecast_service.ledger.rows import Label
from densecast_service.platform.postgres.database import Record


def provenance(model: Record, fit: Record, as_of: Label, warnings: list[dict[str, Any]]) -> dict[str, Any]:
    return {
        "model": model.name,
        "fit": fit.version,
        "as_of": as_of,
        "converged": fit.converged,
        "warnings": warnings,
    }
