"""`densecast forecast`: a file in, the next step's forecast out, with no server."""

import json
import sys
from typing import Annotated, Any

import typer

from densecast.errors import InputError
from densecast.tables import Kind, ReturnType, Unit, read_table
from densecast_service.cli.output import say


def forecast(
    file: Annotated[str, typer.Argument(metavar="FILE", help="Prices or returns; - reads standard input.")],
    spec: Annotated[str, typer.Option(help="A preset's name, or a spec as a JSON object.")] = "default",
    kind: Annotated[Kind | None, typer.Option(help="What the values are.  [default: told from them]")] = None,
    returns: Annotated[ReturnType, typer.Option(help="How prices become returns.")] = "log",
    unit: Annotated[Unit | None, typer.Option(help="The unit of returns.")] = None,
    assets: Annotated[
        str | None, typer.Option(help="The columns to use, as in USD,JPY.  [default: all]")
    ] = None,
    weights: Annotated[
        str | None, typer.Option(help="The portfolio, as in 0.6,0.4 or USD=1,JPY=-1.  [default: equal]")
    ] = None,
    levels: Annotated[str | None, typer.Option(help="Levels of VaR and ES, as in 0.95,0.99.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the JSON of POST /v1/forecasts.")] = False,
) -> None:
    """Fit a model to a file and forecast the next step, with no server."""
    raise NotImplementedError
