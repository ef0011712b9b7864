"""A table as the user sent it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import NDArray

from densecast.arrays import Array

if TYPE_CHECKING:
    import pandas as pd

Dates = NDArray[np.datetime64]
Kind = Literal["prices", "returns"]
Unit = Literal["decimal", "percent"]
ReturnType = Literal["log", "simple", "difference"]


@dataclass(frozen=True, eq=False)
class Columns:
    """Named columns of numbers in the order of their source, not yet checked."""

    dates: Dates | None
    assets: tuple[str, ...]
    values: Array
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Table:
    """Prices or returns, oldest row first, one column an asset, with NaN for a gap.

    `returns` says how prices become returns. `unit` is that of the returns, where it is known. `notes` lists
    each guess that was made in reading.
    """

    dates: Dates | None
    assets: tuple[str, ...]
    values: Array
    kind: Kind
    unit: Unit | None = None
    returns: ReturnType = "log"
    notes: tuple[str, ...] = ()

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        index = None if self.dates is None else pd.DatetimeIndex(self.dates, name="date")
        return pd.DataFrame(self.values, index=index, columns=list(self.assets), copy=True)
