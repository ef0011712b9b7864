"""A backtest's forecasts row by row, oldest first."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from densecast.arrays import Array
from densecast.evaluation.backtests.summary import Label

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class PortfolioSeries:
    """One portfolio's forecasts under one spec. `var` and `es` have one column a level.

    At a `horizon`, each row is a period, dated by its first row. Paths give no density, so `log_density` is
    NaN there, and `rows` and `to_frame` leave it out.
    """

    spec: str
    portfolio: str
    levels: tuple[float, ...]
    dates: tuple[Label, ...]
    returns: Array
    mean: Array
    volatility: Array
    pit: Array
    log_density: Array
    var: Array
    es: Array
    horizon: int = 1

    def rows(self) -> list[dict[str, Any]]:
        """The JSON form."""
        keys = ("date", "return", "mean", "volatility", "pit", "log_density", "var", "es")
        columns = (self.returns, self.mean, self.volatility, self.pit, self.log_density, self.var, self.es)
        cells = zip(self.dates, *(column.tolist() for column in columns), strict=True)
        left_out = "log_density" if self.horizon > 1 else None
        return [{key: cell for key, cell in zip(keys, row, strict=True) if key != left_out} for row in cells]

    def to_frame(self) -> "pd.DataFrame":
        """The columns for VaR and ES are named as in `var_0.99`."""
        import pandas as pd

        columns = {"return": self.returns, "mean": self.mean, "volatility": self.volatility}
        columns |= {"pit": self.pit} | ({"log_density": self.log_density} if self.horizon == 1 else {})
        for name, losses in (("var", self.var), ("es", self.es)):
            columns |= {f"{name}_{level}": loss for level, loss in zip(self.levels, losses.T, strict=True)}
        dates: list[Any] = list(self.dates)
        index = pd.to_datetime(dates, format="ISO8601") if isinstance(dates[0], str) else pd.Index(dates)
        return pd.DataFrame(columns, index=index.rename("date"))

    def __repr__(self) -> str:
        return f"<PortfolioSeries: {self.portfolio!r} under {self.spec!r}, {len(self.dates)} rows>"


@dataclass(frozen=True, eq=False, repr=False)
class AssetSeries:
    """The assets' forecasts under one spec.

    `log_score` is joint; the other arrays have one column an asset.
    """

    spec: str
    assets: tuple[str, ...]
    dates: tuple[Label, ...]
    log_score: Array
    shocks: Array
    marginal_log_score: Array
    marginal_pit: Array
    conditional_pit: Array

    def __repr__(self) -> str:
        return f"<AssetSeries: {len(self.assets)} assets under {self.spec!r}, {len(self.dates)} rows>"
