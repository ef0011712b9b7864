"""How often each of a backtest's tests rejects a correct model, and one whose volatility is 20% low."""

from benchmarks.common import print_table
from densecast.evaluation.report.formatting import TESTS
from tests.evaluation.trials import garch, rejection_rates

_TRIALS = 1000
_CASES = ((250, 0.99, 1.0), (1000, 0.95, 1.0), (1000, 0.99, 1.0), (1000, 0.99, 0.8))


def main() -> None:
    columns = {}
    for seed, (rows, level, scale) in enumerate(_CASES):
        returns, volatilities = garch(_TRIALS, rows, seed)
        heading = f"{rows:,} rows at {level:.0%}" + ("" if scale == 1.0 else ", wrong")
        columns[heading] = rejection_rates(returns, scale * volatilities, level)
    names = TESTS | {"amisano_giacomini": "Amisano-Giacomini"}
    print_table(
        ["test", *columns],
        ([title, *(f"{rates[name]:.1%}" for rates in columns.values())] for name, title in names.items()),
    )
