"""How many real windows have a row shrunk, and how their forecasts compare with those of a plain fit."""

from collections.abc import Sequence
from unittest.mock import patch

import numpy as np

import densecast
from benchmarks.common import frame, print_table
from densecast.arrays import Array
from densecast.estimation.outliers import shrink_outliers

WINDOWS = {
    "dji30_daily_returns": 1000,
    "sp500_471stocks_prices": 1000,
    "ecb_fx_demo_prices": 1000,
    "crypto_daily_prices": 500,
}
STEP = 21
TAILS = np.array([0.05, 0.025, 0.01])


def main() -> None:
    header = ["file", "windows", "with a row shrunk", "assets", "pinball loss", "log score a row"]
    print_table(header, (_compare(name, window) for name, window in WINDOWS.items()))


def _compare(name: str, window: int) -> Sequence[object]:
    """Each asset alone. The loss is a ratio to the plain fit's, and the score a gain over it."""
    count, touched = 0, []
    for asset, column in frame(name).items():
        returns = column.dropna().to_numpy()[:, None]
        for start in range(0, len(returns) - window - STEP + 1, STEP):
            count += 1
            if len(shrink_outliers(returns[start : start + window])[1].rows):
                touched.append((asset, returns[start : start + window + STEP]))
    if not touched:
        return name, count, 0, 0, "-", "-"
    robust = np.mean([_score(rows, window) for _, rows in touched], axis=0)
    _, none = shrink_outliers(np.zeros((window, 1)))
    with patch("densecast.estimation.window.shrink_outliers", lambda returns: (returns, none)):
        plain = np.mean([_score(rows, window) for _, rows in touched], axis=0)
    share, assets = f"{len(touched) / count:.1%}", len({asset for asset, _ in touched})
    return name, count, share, assets, f"{robust[0] / plain[0]:.3f}", f"{robust[1] - plain[1]:+.3f}"


def _score(returns: Array, window: int) -> tuple[float, float]:
    """The pinball loss, long and short, and the mean log score, of the rows after the window."""
    track = densecast.fit(returns[:window], std_errors=False).append(returns[window:])._filtered
    paths = [track.portfolio_path([weight], 1.0 - TAILS, window) for weight in (1.0, -1.0)]
    gaps = np.concatenate([path.returns[:, None] + path.var for path in paths])
    return float(((TAILS - (gaps < 0.0)) * gaps).sum()), float(track.scores(first=window).log_score.mean())


if __name__ == "__main__":
    main()
