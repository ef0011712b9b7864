"""`densecast forecast`: fit a file and forecast it, with no server."""

import math
from typing import Annotated

import typer

from densecast.errors import InputError
from densecast.tables import Table
from densecast_service.cli.output import print_json
from densecast_service.cli.report import print_report
from densecast_service.cli.table_file import Assets, Levels, option, reads_table

_MOST_ASSETS_WITH_MATRICES = 100


@reads_table
def forecast(
    table: Table,
    spec: Annotated[str, option("SPEC", "A preset's name, or a spec as a JSON object.")] = "auto",
    assets: Assets = None,
    weights: Annotated[
        str | None, option("WEIGHTS", "The portfolio, as in 0.6,0.4 or USD=1,JPY=-1.  [default: equal]")
    ] = None,
    levels: Levels = None,
    horizon: Annotated[int, option("ROWS", "Give the risk of the sum of so many rows' returns.")] = 1,
    value: Annotated[float | None, option("AMOUNT", "The money that a weight of 1 stands for.")] = None,
    positions: Annotated[
        str | None, option("AMOUNTS", "Money by asset, as in USD=600000, in place of weights and value.")
    ] = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Give no number from stale or suspect rows.")
    ] = False,
    matrices: Annotated[
        bool, typer.Option("--matrices/--no-matrices", help="Give the correlations and the covariance.")
    ] = True,
    as_json: Annotated[bool, typer.Option("--json", help="Print the JSON of POST /v1/forecasts.")] = False,
) -> None:
    """Fit a model to a file and forecast it, with no server."""
    from threadpoolctl import threadpool_limits

    from densecast.forecasting.multistep.simulation import MOST_HORIZON
    from densecast_service.cli.progress import showing_progress
    from densecast_service.forecasts.one_call import one_call
    from densecast_service.platform.options import parse_assets, parse_levels, parse_spec, parse_weights

    if not 1 <= horizon <= MOST_HORIZON:
        raise InputError("bad-option", f"--horizon counts rows. Give 1 to {MOST_HORIZON}.")
    if value is not None and not 0 < value < math.inf:
        raise InputError("bad-option", "--value must be above 0. For a short position, use negative weights.")
    if positions is not None and (weights is not None or value is not None):
        raise InputError("bad-option", "--positions are in money already. Leave out --weights and --value.")
    if (value is not None or positions is not None) and table.unit is None:
        raise InputError(
            "unknown-unit",
            f"{'--value' if positions is None else '--positions'} needs the unit of the returns: add "
            "--unit decimal or --unit percent. With price differences, leave it out and give holdings as "
            "weights: the risk is then in money.",
        )
    request = (parse_spec(spec), parse_levels(levels), parse_weights(weights), parse_assets(assets))
    held = parse_weights(positions, "positions")
    # The report shows the correlations of only a few assets.
    matrices = matrices and (as_json or len(request[3] or table.assets) <= _MOST_ASSETS_WITH_MATRICES)
    # One BLAS thread, as in a worker, gives the service's numbers to the last digit.
    with showing_progress("Fitting") as progress, threadpool_limits(1, user_api="blas"):
        answer = one_call(
            table,
            *request,
            horizon=horizon,
            value=value,
            positions=held,
            strict=strict,
            matrices=matrices,
            progress=progress,
        )
    (print_json if as_json else print_report)(answer)
