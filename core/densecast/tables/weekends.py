"""Leave out Saturdays and Sundays, which some vendors fill with copies of Friday."""

import numpy as np

from densecast.errors import InputError
from densecast.tables.reading import Reading
from densecast.tables.table import Columns
from densecast.tables.wording import counted


def without_weekends(columns: Columns, reading: Reading) -> Columns:
    """If asked. Rows that continue a table may all be left out."""
    if (reading.hints.get("weekends") or reading.habit("weekends")) != "drop":
        return columns
    if columns.dates is None:
        raise InputError("bad-option", "weekends=drop needs dates, and the rows have none. Leave it out.")
    reading.found["weekends"] = "drop"
    kept = np.is_busday(columns.dates.astype("datetime64[D]"))
    if not kept.any() and reading.inherited is None:
        raise InputError("bad-option", "Every row falls on a weekend. Leave weekends=drop out.")
    if not kept.all():
        reading.notes.append(f"Left out {counted(int((~kept).sum()), 'weekend row')}, by weekends=drop.")
    return Columns(columns.dates[kept], columns.assets, columns.values[kept])
