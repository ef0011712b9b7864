"""What the examples share: their common options, reading the file, and printing a table."""

import argparse
import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

import densecast


def options_for(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("file", help="prices or returns, in any form that densecast reads")
    parser.add_argument("--assets", nargs="+", help="the columns to use (default: all)")
    parser.add_argument("--since", type=pd.Timestamp, help="the first date to use")
    parser.add_argument("--until", type=pd.Timestamp, help="the last date to use")
    return parser


def run(study: Callable[[argparse.Namespace], None], parser: argparse.ArgumentParser) -> None:
    try:
        study(parser.parse_args())
    except (densecast.InputError, OSError) as error:
        sys.exit(str(error))


def read(options: argparse.Namespace) -> densecast.Table:
    """The chosen assets and dates, on the rows where all have a value."""
    table = densecast.read_table(options.file)
    if unknown := set(options.assets or ()) - set(table.assets):
        sys.exit(f"The file has no asset {min(unknown)!r}. Choose from {', '.join(table.assets)}.")
    if table.dates is None and (options.since or options.until):
        sys.exit("The file has no dates. Leave out --since and --until.")
    frame = table.to_frame()[options.assets or list(table.assets)].loc[options.since : options.until]
    return densecast.read_table(frame.dropna(), kind=table.kind)


def returns_of(table: densecast.Table) -> pd.DataFrame:
    frame = table.to_frame()
    return frame.apply(np.log).diff().iloc[1:] if table.kind == "prices" else frame


def gain(result: densecast.Backtest, score: str, spec: str, against: str, asset: str | None = None) -> str:
    """The difference in a mean score, and its Amisano-Giacomini statistic."""
    board = next(each for each in result.summary.scores if (each.score, each.asset) == (score, asset))
    found = next(each for each in board.differences if {each.spec, each.against} == {spec, against})
    sign = 1 if found.spec == spec else -1
    statistic = "-" if found.test.statistic is None else f"{sign * found.test.statistic:.1f}"
    return f"{sign * found.mean:+.4f} ({statistic})"


def show(title: str, rows: Mapping[Any, Mapping[str, Any]]) -> None:
    known = {label: {k: np.nan if v is None else v for k, v in row.items()} for label, row in rows.items()}
    table = pd.DataFrame.from_dict(known, orient="index")
    print(f"\n{title}\n{table.to_string(float_format='{:.4g}'.format, na_rep='-')}")
