"""What callers sent, and what they were told. The checker knows nothing else."""

from dataclasses import dataclass, field

import pandas as pd

from densecast_service.demo import PRICES
from tests.service.calls import ASSETS, csv, new_name

FIRST_ROWS = 700
WINDOW = 300
READS = {
    "forecast": ("GET", "forecast", None),
    "risk": ("POST", "risk", {"weights": [0.5, 0.3, 0.2]}),
    "pit": ("GET", "pit?last=2", None),
}
# They end within the first rows, so that the rows appended meanwhile do not change them.
BACKTESTS = [
    {"specs": [spec], "window": WINDOW, "refit_every": every, "end": "2001-08-31"}
    for spec, every in (("default", 6), ("dcc", 3))
]


@dataclass
class Append:
    row: int  # of the source
    position: int  # how many rows the dataset had with it
    fit: int | None
    pits: list


@dataclass
class Read:
    route: str
    least_position: int  # what had been acknowledged when it was sent
    least_fit: int
    position: int
    fit: int
    numbers: dict


@dataclass
class Feed:
    """A dataset and its model.

    A dated feed gets prices in order, where a repeat is told by its date, and refits by itself. The other
    gets returns from callers that race, where only a key tells a repeat, and is refitted on request.
    """

    dated: bool
    name: str = field(default_factory=new_name)
    appends: list[Append] = field(default_factory=list)
    reads: list[Read] = field(default_factory=list)
    refits: list[int] = field(default_factory=list)
    position: int = FIRST_ROWS
    fit: int = 1

    def __post_init__(self):
        prices = pd.read_csv(PRICES, index_col="date")[ASSETS]
        self.source = prices if self.dated else prices.pct_change().iloc[1:].reset_index(drop=True)
        self.kind = "prices" if self.dated else "returns"

    def table(self, rows):
        return csv(self.source.iloc[list(rows)])

    def position_of(self, label):
        return self.source.index.get_loc(label) + 1 if self.dated else label


@dataclass
class History:
    feeds: list[Feed] = field(default_factory=lambda: [Feed(dated=True), Feed(dated=False)])
    backtests: dict[str, int] = field(default_factory=dict)  # id to its place in BACKTESTS
    given_up: list[str] = field(default_factory=list)  # jobs that reached the cap on attempts
    surprises: list[str] = field(default_factory=list)
    retries: int = 0


def numbers_of(answer):
    """An answer, less what names this run's model and tells of its failed refits."""
    warnings = [warning for warning in answer["warnings"] if warning["code"] != "refit-failed"]
    return {**answer, "model": None, "fit": None, "warnings": warnings}
