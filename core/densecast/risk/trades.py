"""What trades do to a book's risk, with its calibration held fixed."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from densecast.arrays import Array


@dataclass(frozen=True, eq=False)
class Trade:
    """One trade's effect, with a number for each level.

    The changes hold the book's calibration fixed, so a small trade's is its marginal VaR times its size.
    `var` and `es` are what the risk will be once it is made, when the new book is calibrated on its own.
    With a value, the amounts are the same four in money, and linear in the returns.
    """

    var_change: Array
    es_change: Array
    var: Array
    es: Array
    var_amount_change: Array | None = None
    es_amount_change: Array | None = None
    var_amount: Array | None = None
    es_amount: Array | None = None


_FIGURES = tuple(field.name for field in fields(Trade))


class PricedTrades:
    """Some trades' figures, each with the axes trade and level. Those of the new books wait until read.

    `changes`, and what `once_made` gives, hold VaRs and then ESs. `money` turns them into amounts. The new
    books' own figures are given as shares of `gross`.
    """

    def __init__(
        self, changes: Array, once_made: Callable[[], Array], money: float | None, gross: Array
    ) -> None:
        self._once_made, self._money, self._gross = once_made, money, gross
        self._known = self._named("_change", changes, changes)

    def figure(self, name: str) -> Array | None:
        if name not in self._known:
            after = self._once_made()
            self._known |= self._named("", after / self._gross, after)
        return self._known[name]

    def figures(self) -> dict[str, Array]:
        """All that there are, in the order of a Trade's fields."""
        return {name: figure for name in _FIGURES if (figure := self.figure(name)) is not None}

    def by_label(self, labels: Iterable[str]) -> dict[str, Trade]:
        trades: dict[str, Trade] = {}
        for place, label in enumerate(labels):
            trades[label] = trade = object.__new__(_TradeAmong)
            trade._source = self, place
        return trades

    def _named(self, suffix: str, losses: Array, linear: Array) -> dict[str, Array | None]:
        count, amounts = losses.shape[1] // 2, None if self._money is None else self._money * linear
        return {
            f"{measure}{kind}{suffix}": None if figures is None else figures[:, columns]
            for kind, figures in (("", losses), ("_amount", amounts))
            for measure, columns in (("var", slice(count)), ("es", slice(count, None)))
        }


class _Figure:
    """A field that is fetched when it is read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, trade: "_TradeAmong | None", owner: type) -> Any:
        if trade is None:
            return self
        priced, place = trade._source
        figure = priced.figure(self._name)
        return None if figure is None else figure[place]


class _TradeAmong(Trade):
    """One of some PricedTrades. It prints, copies and pickles as a plain Trade."""

    __slots__ = ("_source",)
    _source: tuple[PricedTrades, int]

    var_change: Any = _Figure()
    es_change: Any = _Figure()
    var: Any = _Figure()
    es: Any = _Figure()
    var_amount_change: Any = _Figure()
    es_amount_change: Any = _Figure()
    var_amount: Any = _Figure()
    es_amount: Any = _Figure()

    @property
    def __dict__(self) -> dict[str, Any]:  # type: ignore[override]
        return {name: getattr(self, name) for name in _FIGURES}

    def __reduce__(self) -> tuple[type[Trade], tuple[Any, ...]]:
        return Trade, tuple(vars(self).values())

    def __repr__(self) -> str:
        return repr(Trade(**vars(self)))


class FixedShape(NamedTuple):
    """A book's losses as a function of its weights: -mean + multiple x volatility, under the model's moments.

    `times` multiplies rows of weights by the covariance. `losses` are the book's own: its VaRs, then its ESs.
    """

    weights: Array
    mean: Array
    times: Callable[[Array], Array]
    losses: Array

    def marginal(self) -> Array:
        """The derivatives, by loss and asset."""
        with_book, volatility, multiples = self._book()
        return np.asarray(np.outer(multiples, with_book / (volatility or 1.0)) - self.mean)

    def changes(self, trades: Array) -> Array:
        """By trade and loss. The volatility's change is written so that a tiny trade loses no digits."""
        with_book, volatility, multiples = self._book()
        added = 2.0 * trades @ with_book + np.vecdot(trades, self.times(trades))
        both = np.sqrt(np.maximum(volatility**2 + added, 0.0)) + volatility
        rises = np.divide(added, both, out=np.zeros(len(both)), where=both > 0.0)
        return np.asarray(np.outer(rises, multiples) - (trades @ self.mean)[:, None])

    def _book(self) -> tuple[Array, float, Array]:
        with_book = self.times(self.weights[None])[0]
        volatility = float(np.sqrt(max(self.weights @ with_book, 0.0)))
        return with_book, volatility, (self.losses + self.weights @ self.mean) / (volatility or 1.0)
