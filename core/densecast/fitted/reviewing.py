"""Lazy review of a fit's rows: the data checks run only once its warnings are asked for."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from densecast.errors import InputError
from densecast.fitted.appending import LaterRows
from densecast.tables import Returns
from densecast.tables.cells.dates import DATE_TYPE, parse_dates
from densecast.tables.quality.review import Confirmation, Review
from densecast.warnings import FitWarning
from densecast.wording import quoted

_MOST_WAITING = 64  # appends


@dataclass(frozen=True, eq=False)
class LazyWindow:
    """A window that is reviewed once, for the fit and for every fit appended from it."""

    returns: Returns
    handled: frozenset[str]  # the model's `handled_warnings`

    @cached_property
    def review(self) -> Review:
        return Review.start(self.returns, handled=self.handled)


@dataclass(frozen=True, eq=False)
class LazyReview:
    """A deferred review: a window or a finished review, and the rows appended since.

    It is deferred because reviewing costs more than an append.
    """

    base: LazyWindow | Review
    waiting: tuple[LaterRows, ...] = ()
    confirmed: frozenset[Confirmation] = frozenset()

    @cached_property
    def review(self) -> Review:
        review = self.base if isinstance(self.base, Review) else self.base.review
        for rows in _joined(self.waiting):
            keys = None if rows.dates is None else rows.dates.astype(DATE_TYPE).astype(np.int64)
            review = review.append(rows.values, keys if review.latest.dated else None, rows.left_out)
        return review

    @property
    def warnings(self) -> tuple[FitWarning, ...]:
        return self.review.warnings(self.confirmed)

    def append(self, rows: LaterRows) -> "LazyReview":
        if "review" in vars(self) or len(self.waiting) >= _MOST_WAITING:
            return LazyReview(self.review, (rows,), self.confirmed)
        return replace(self, waiting=(*self.waiting, rows))

    def confirm(self, asset: str | None, date: object) -> "LazyReview":
        key = None
        if isinstance(date, int | np.integer):
            key = int(date)
        elif date is not None:
            key = int(parse_dates([str(date)], lambda _: "date")[0].astype(np.int64)[0])
        confirmed = LazyReview(self.review, (), self.confirmed | {(asset, key)})
        if confirmed.warnings == self.warnings and (asset, key) not in self.confirmed:
            raise InputError(
                "not-suspect",
                f"No value of {quoted(asset)} at {quoted(date)} is suspect. Give the asset and the date of "
                "a warning 'suspect-data'.",
            )
        return confirmed


def _joined(waiting: tuple[LaterRows, ...]) -> tuple[LaterRows, ...]:
    """Appends of one form, with no gaps, as one."""
    dates = [rows.dates for rows in waiting if rows.dates is not None]
    if len(waiting) < 2 or 0 < len(dates) < len(waiting) or any(rows.left_out for rows in waiting):
        return waiting
    return (
        LaterRows(np.vstack([rows.values for rows in waiting]), np.concatenate(dates) if dates else None),
    )
