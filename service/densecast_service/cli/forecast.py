"""`densecast forecast`: a file in, the next step's forecast out, with no server."""

from typing import Annotated

import typer

from densecast.tables import Table
from densecast_service.cli.table_file import reads_table


@reads_table
def forecast(
    table: Table,
    spec: Annotated[str, typer.Option(help="A preset's name, or a spec as a JSON object.")] = "default",
    assets: Annotated[str | None, typer.Option(help="Those to fit, as in USD,JPY.  [default: all]")] = None,
    weights: Annotated[
        str | None, typer.Option(help="The portfolio, as in 0.6,0.4 or USD=1,JPY=-1.  [default: equal]")
    ] = None,
    levels: Annotated[str | None, typer.Option(help="Levels of VaR and ES, as in 0.95,0.99.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the JSON of POST /v1/forecasts.")] = False,
) -> None:
    """Fit a model to a file and forecast the next step, with no server."""
    import orjson
    from threadpoolctl import threadpool_limits

    from densecast_service.cli.compiling import telling_of_compilation
    from densecast_service.forecasts.one_call import one_call
    from densecast_service.platform.options import parse_assets, parse_levels, parse_spec, parse_weights

    request = (parse_spec(spec), parse_levels(levels), parse_weights(weights), parse_assets(assets))
    # One BLAS thread, as in a worker, gives the service's numbers to the last digit.
    with telling_of_compilation(), threadpool_limits(1, user_api="blas"):
        answer = one_call(table, *request)
    if as_json:
        print(orjson.dumps(answer).decode())
    else:
        from densecast_service.cli.report import print_report

        print_report(answer)
