"""Check a caller's own profit and loss, VaR and ES, given as series or as a table."""

from typing import Any, NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.evaluation.backtests.summary import Label
from densecast.tables import Dates, Table, date_texts
from densecast.tables.cells.dates import parse_dates
from densecast.wording import counted, listed

_LARGEST = 1e100  # its square is still finite


class Figures(NamedTuple):
    """Rows of profit and loss, oldest first, each with the VaR and ES that were stated before it."""

    labels: tuple[Label, ...]
    pnl: Array
    var: Array
    es: Array | None
    notes: tuple[str, ...] = ()


def from_series(pnl: Any, var: Any, es: Any, dates: Any) -> Figures:
    given = {name: each for name, each in {"pnl": pnl, "var": var, "es": es}.items() if each is not None}
    columns = {name: _column(name, each) for name, each in given.items()}
    lengths = {name: len(each) for name, each in columns.items()}
    if dates is not None:
        lengths["dates"] = len(dates) if np.ndim(dates) == 1 else 1
    if len(set(lengths.values())) > 1:
        sizes = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError("unequal-lengths", f"The series differ in length: {sizes}. Give one of each a row.")
    if not lengths["pnl"]:
        raise InputError("no-rows", "pnl and var are empty. Give at least one row.")
    index = _shared_index(given)
    if dates is None and index is not None and _holds_dates(index):
        dates = index
    return _checked(columns, None if dates is None else _dates(dates), ())


def from_table(table: Table, level: float) -> Figures:
    """Its columns are `pnl`, `var` and `es`, or those of a backtest's series."""
    wanted = {"pnl": ("pnl", "return"), "var": (f"var_{level}", "var"), "es": (f"es_{level}", "es")}
    places, columns = {name.strip().lower(): place for place, name in enumerate(table.assets)}, {}
    for name, headings in wanted.items():
        if found := [places[heading] for heading in headings if heading in places]:
            columns[name] = table.values[:, found[0]]
        elif name != "es":
            raise InputError(
                "missing-column",
                f"The table has no column {headings[0]!r} or {headings[1]!r}, only {listed(table.assets)}. "
                "Rename one.",
            )
    return _checked(columns, table.dates, table.notes)


def _column(name: str, values: Any) -> Array:
    try:
        column = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        column = np.empty(())
    if column.ndim != 1:
        raise InputError(f"invalid-{name}", f"{name} must be one flat list of numbers, with one a row.")
    return column


def _shared_index(given: dict[str, Any]) -> Any:
    """That of the pandas Series among them. Rows are paired by position, so the indexes must agree."""
    indexes = {name: each.index for name, each in given.items() if hasattr(each, "iloc")}
    first = next(iter(indexes.values()), None)
    if not all(index.equals(first) for index in indexes.values()):
        raise InputError(
            "bad-date",
            f"{listed(list(indexes))} differ in their index. Date each VaR by the row that it was for.",
        )
    return first


def _holds_dates(index: Any) -> bool:
    return index.dtype.kind not in "iuf"


def _dates(given: Any) -> Dates:
    texts = [each.isoformat() if hasattr(each, "isoformat") else str(each) for each in np.ravel(given)]
    return parse_dates(texts, lambda row: f"dates, row {row + 1}")[0]


def _checked(columns: dict[str, Array], dates: Dates | None, notes: tuple[str, ...]) -> Figures:
    count = len(columns["pnl"])
    labels: tuple[Label, ...] = tuple(range(1, count + 1))
    if dates is not None:
        order = np.argsort(dates, kind="stable")
        labels, columns = (
            tuple(date_texts(dates[order])),
            {name: each[order] for name, each in columns.items()},
        )
        if (repeated := dates[order][1:] == dates[order][:-1]).any():
            raise InputError("bad-date", f"{labels[repeated.argmax()]} comes twice. Give each date once.")

    def place(rows: Any) -> str:
        return f"{'in row' if dates is None else 'on'} {labels[rows.argmax()]}"

    for name, column in columns.items():
        if (unusable := ~(np.abs(column) < _LARGEST)).any():
            raise InputError(
                f"invalid-{name}",
                f"{name} is missing or out of range {place(unusable)}. Correct it, or leave the row out.",
            )
    pnl, var, es = columns["pnl"], columns["var"], columns.get("es")
    if not var.any():
        raise InputError("invalid-var", "var is 0 in every row, so there is nothing to test.")
    # A large enough expected gain makes a true VaR negative, but hardly most of the time.
    if (negative := int((var < 0.0).sum())) >= (var > 0.0).sum():
        raise InputError(
            "invalid-var",
            f"var is negative in {negative} of {counted(count, 'row')}. VaR is a loss, and so a positive "
            "number: change its sign. A loss in pnl stays negative.",
        )
    if es is not None and (smaller := es < var).any():
        raise InputError(
            "invalid-es",
            f"es is below var {place(smaller)}. ES is the mean loss beyond VaR, so it is positive and no "
            "smaller. Check its sign, unit and level.",
        )
    if negative:
        notes += (
            f"var is negative in {counted(negative, 'row')}, first {place(var < 0.0)}. Check its sign.",
        )
    return Figures(labels, pnl, var, es, notes)
