"""A backtest's raw output: a `Piece` for each chunk, its stored form, and the merged `BacktestRuns`."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from densecast.arrays import Array, Flags
from densecast.evaluation.backtests.plan import Chunk
from densecast.evaluation.backtests.summary import Holding, Label, Refit
from densecast.spec import Spec
from densecast.storage import pack, unpack


@dataclass(frozen=True)
class Attempt:
    """The outcome of one refit, with its warnings by code. One that failed has no parameters."""

    refit: Refit
    parameter_count: int
    warnings: Mapping[str, str]


@dataclass(frozen=True, eq=False)
class Piece:
    """The output of one chunk: its refits and forecasts.

    `running.py` names the columns. Their first axis is the row or, for a portfolio's, the period.
    """

    chunk: Chunk
    attempts: tuple[Attempt, ...]
    columns: Mapping[str, Array]


def join_columns(parts: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
    """A part in which no period starts has no columns for the portfolios."""
    names = dict.fromkeys(name for part in parts for name in part)
    return {name: np.concatenate([part[name] for part in parts if name in part]) for name in names}


def piece_facts(piece: Piece) -> dict[str, Any]:
    return {"chunk": piece.chunk, "attempts": [asdict(attempt) for attempt in piece.attempts]}


def piece_from(facts: Mapping[str, Any], columns: Mapping[str, Array]) -> Piece:
    attempts = (Attempt(**each | {"refit": Refit(**each["refit"])}) for each in facts["attempts"])
    return Piece(Chunk(*facts["chunk"]), tuple(attempts), columns)


def dump_piece(piece: Piece) -> bytes:
    return pack(piece_facts(piece), piece.columns)


def load_piece(data: bytes) -> Piece:
    return piece_from(*unpack(data))


@dataclass(frozen=True, eq=False)
class BacktestRuns:
    """A finished backtest's settings and raw forecasts.

    `dates` names the rows forecast. `by_spec` has one piece for each spec, which covers them all.
    """

    assets: tuple[str, ...]
    portfolios: tuple[str, ...]
    levels: tuple[float, ...]
    window: int
    expanding: bool
    refit_every: int | None
    dates: tuple[Label, ...]
    notes: tuple[str, ...]
    specs: Mapping[str, Spec]
    by_spec: Mapping[str, Piece]
    holdings: tuple[Holding, ...] = ()
    dataset: str | None = None
    horizon: int = 1
    paths: int | None = None
    seed: int | None = None

    @property
    def periods(self) -> tuple[Label, ...]:
        """The first row of each period that the portfolios are forecast for."""
        return self.dates[:: self.horizon]

    @property
    def common_portfolios(self) -> list[int]:
        """The places of those that are the same under every spec, so that their scores compare."""
        own = {each.portfolio for each in self.holdings if each.kind == "min_variance"}
        return [index for index, label in enumerate(self.portfolios) if label not in own]

    def held(self, portfolio: int) -> Flags:
        """The rows in which it is not flat. The others forecast nothing, so no test or score counts them."""
        return next(iter(self.by_spec.values())).columns["volatility"][:, portfolio] > 0.0

    def present(self, asset: int) -> Flags:
        """The rows in which it has a return."""
        return np.asarray(~np.isnan(next(iter(self.by_spec.values())).columns["shocks"][:, asset]))
