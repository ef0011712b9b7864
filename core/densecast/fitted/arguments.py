"""Convert and check the arguments of the library's `fit` and `backtest`: the data, and the options."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from densecast.errors import InputError
from densecast.estimation.choosing import LEAST_ROWS
from densecast.tables import Kind, Returns, Table, read_table
from densecast.tables.columns.roles import default_names
from densecast.tables.options import ReturnsOption
from densecast.tables.ragged import sample_of
from densecast.tables.reader import read_returns


@dataclass(frozen=True, eq=False)
class LazyNotes:
    """A fit's notes. The reader's are worked out when they are first asked for."""

    of_reader: Callable[[], tuple[str, ...]]
    others: tuple[str, ...]

    @cached_property
    def texts(self) -> tuple[str, ...]:
        return *self.of_reader(), *self.others


def as_sample(source: Any) -> Returns:
    """Each asset's returns on its own rows."""
    if isinstance(source, Returns):
        return source
    # A clean array needs no reading, which would take longer than a small fit.
    is_matrix = type(source) is np.ndarray and source.dtype == np.float64 and source.ndim == 2
    if is_matrix and source.size and np.isfinite(source).all():
        names = tuple(default_names(source.shape[1]))
        return Returns(None, names, np.array(source, order="C"), np.arange(len(source)))
    source = read_if_file(source)
    return _sample_of(source if isinstance(source, Table) else read_table(source, kind="returns"))


def as_sample_and_notes(source: Any) -> tuple[Returns, Callable[[], tuple[str, ...]]]:
    """`as_sample` of what is not a file, but the reader's notes may be left to a function, and come first."""
    if isinstance(source, Returns | Table | np.ndarray):
        return as_sample(source), tuple
    table, notes = read_returns(source)
    # The refusal of too few whole rows quotes the notes.
    if len(table.values) < LEAST_ROWS or np.isnan(table.values).any():
        return _sample_of(replace(table, notes=notes())), tuple
    return _sample_of(table), notes


def _sample_of(table: Table) -> Returns:
    # Columns with no names go by position, so none of them may be left out.
    return sample_of(table, table.assets if table.assets == tuple(default_names(len(table.assets))) else None)


def read_if_file(source: Any, kind: Kind | None = None, returns: ReturnsOption = "log") -> Any:
    """A file becomes a Table. Anything else stays as it is."""
    if hasattr(type(source), "columns"):  # A frame would search its columns for the names below.
        return source
    is_file = isinstance(source, str | bytes) or hasattr(source, "__fspath__") or hasattr(source, "read")
    return read_table(source, kind=kind, returns=returns) if is_file else source


def check_parallelism(option: str, count: object) -> None:
    if not isinstance(count, Integral) or int(count) < 1:
        raise InputError("bad-option", f"{option} must be a whole number, at least 1, not {count!r:.60}.")


def check_switch(option: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise InputError("bad-option", f"{option} must be True or False, not {value!r:.60}.")


def check_progress(progress: object) -> None:
    if not (progress is None or callable(progress)):
        raise InputError("bad-option", "progress must be a function of the share done, such as print.")
