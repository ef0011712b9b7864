"""All that a finished backtest holds. It needs the data no more."""

from collections.abc import Mapping
from dataclasses import dataclass

from densecast.arrays import Flags
from densecast.evaluation.backtests.pieces import Piece
from densecast.evaluation.backtests.summary import Label
from densecast.spec import Spec


@dataclass(frozen=True, eq=False)
class Record:
    """`dates` names the rows forecast. `runs` has one piece for each spec, which covers them all."""

    assets: tuple[str, ...]
    portfolios: tuple[str, ...]
    levels: tuple[float, ...]
    window: int
    expanding: bool
    refit_every: int | None
    dates: tuple[Label, ...]
    notes: tuple[str, ...]
    specs: Mapping[str, Spec]
    runs: Mapping[str, Piece]

    def held(self, portfolio: int) -> Flags:
        """The rows in which it is not flat. The others forecast nothing, so no test or score counts them."""
        return next(iter(self.runs.values())).columns["volatility"][:, portfolio] > 0.0
