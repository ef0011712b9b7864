"""The prices from which a fit's next returns will be taken."""

import numpy as np
from sqlalchemy import Connection

from densecast.arrays import Array
from densecast.tables.returns import last_prices
from densecast_service.ledger.editions import Edition, read_last_rows
from densecast_service.models.stored import StoredFit


def read_last_prices(connection: Connection, fit: StoredFit, edition: Edition, key: int) -> Array | None:
    """Each asset's latest up to that key, across any gap; NaN if it has none. None in a table of returns."""
    if edition.layout.kind != "prices":
        return None
    columns, count = edition.layout.columns(fit.definition.assets), 1
    while True:
        rows = read_last_rows(connection, edition, key, count)
        rows = rows[rows.keys >= fit.first_key]
        prices: Array = last_prices(rows.values[:, columns])[-1].copy()
        if len(rows) < count or not np.isnan(prices).any():
            return prices
        count *= 16
