"""`densecast forecast`: a file in, the next step's forecast out, with no server."""

import sys
from typing import Annotated

import typer

from densecast.tables import DateOrder, DecimalMark, Kind, ReturnType, Unit, read_table


def forecast(
    file: Annotated[str, typer.Argument(metavar="FILE", help="Prices or returns; - reads standard input.")],
    spec: Annotated[str, typer.Option(help="A preset's name, or a spec as a JSON object.")] = "default",
    assets: Annotated[str | None, typer.Option(help="Those to fit, as in USD,JPY.  [default: all]")] = None,
    weights: Annotated[
        str | None, typer.Option(help="The portfolio, as in 0.6,0.4 or USD=1,JPY=-1.  [default: equal]")
    ] = None,
    levels: Annotated[str | None, typer.Option(help="Levels of VaR and ES, as in 0.95,0.99.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the JSON of POST /v1/forecasts.")] = False,
    kind: Annotated[Kind | None, typer.Option(help="What the values are.  [default: told from them]")] = None,
    returns: Annotated[ReturnType, typer.Option(help="How prices become returns.")] = "log",
    unit: Annotated[Unit | None, typer.Option(help="The unit of returns.")] = None,
    date_order: Annotated[DateOrder | None, typer.Option(help="What 01/02/03 means.")] = None,
    decimal: Annotated[DecimalMark | None, typer.Option(help="The decimal mark.")] = None,
    date_column: Annotated[str | None, typer.Option(help="The heading of the dates.")] = None,
    asset_column: Annotated[str | None, typer.Option(help="The heading of a long table's symbols.")] = None,
    field: Annotated[str | None, typer.Option(help="The field of a quote to use, as in Close.")] = None,
    columns: Annotated[str | None, typer.Option(help="The only columns to read, as in USD,JPY.")] = None,
    first_line: Annotated[int | None, typer.Option(help="The line on which the header starts.")] = None,
    last_line: Annotated[int | None, typer.Option(help="The line on which the values end.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
    encoding: Annotated[str | None, typer.Option(help="The text's encoding, as in cp1250.")] = None,
) -> None:
    """Fit a model to a file and forecast the next step, with no server."""
    import orjson
    from threadpoolctl import threadpool_limits

    from densecast_service.cli.compiling import telling_of_compilation
    from densecast_service.forecasts.one_call import one_call
    from densecast_service.platform.options import parse_assets, parse_levels, parse_spec, parse_weights

    request = (parse_spec(spec), parse_levels(levels), parse_weights(weights), parse_assets(assets))
    table = read_table(
        sys.stdin.buffer if file == "-" else file,
        kind=kind,
        unit=unit,
        returns=returns,
        date_order=date_order,
        decimal=decimal,
        date_column=date_column,
        asset_column=asset_column,
        field=field,
        columns=parse_assets(columns),
        first_line=first_line,
        last_line=last_line,
        sheet=sheet,
        encoding=encoding,
    )
    # One BLAS thread, as in a worker, gives the service's numbers to the last digit.
    with telling_of_compilation(), threadpool_limits(1, user_api="blas"):
        answer = one_call(table, *request)
    if as_json:
        print(orjson.dumps(answer).decode())
    else:
        from densecast_service.cli.report import print_report

        print_report(answer)
