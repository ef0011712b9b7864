"""The argument and options with which a command reads a table."""

import inspect
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer

from densecast.errors import InputError
from densecast.tables import (
    DateOrder,
    DecimalMark,
    Kind,
    ReturnType,
    RowOrder,
    Table,
    Unit,
    Weekends,
    read_table,
)
from densecast_service.cli.output import ending_on_interrupt


def option(placeholder: str, text: str, **checks: Any) -> Any:
    return typer.Option(metavar=placeholder, help=text, **checks)


Assets = Annotated[str | None, option("NAMES", "Those to fit, as in USD,JPY.  [default: all]")]
Levels = Annotated[str | None, option("LEVELS", "Of VaR and ES.  [default: 0.95,0.975,0.99]")]


def reads_table(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command FILE and the reader's options, in place of its first parameter, a Table."""
    file, *options = inspect.signature(_read).parameters.values()
    _, *own = inspect.signature(command).parameters.values()

    def run(**given: Any) -> None:
        with ending_on_interrupt():
            table = _read(**{each.name: given.pop(each.name) for each in (file, *options)})
            command(table, **given)

    vars(run)["__signature__"] = inspect.Signature([file, *own, *options])
    run.__name__, run.__doc__, run.__annotations__ = command.__name__, command.__doc__, {}
    return run


def _read(
    file: Annotated[str, typer.Argument(metavar="FILE", help="Prices or returns; - reads standard input.")],
    kind: Annotated[Kind | None, typer.Option(help="What the values are.  [default: told from them]")] = None,
    returns: Annotated[ReturnType, typer.Option(help="How prices become returns, or their kind.")] = "log",
    unit: Annotated[Unit | None, typer.Option(help="The unit of returns.")] = None,
    date_order: Annotated[DateOrder | None, typer.Option(help="What 01/02/03 means.")] = None,
    decimal: Annotated[DecimalMark | None, typer.Option(help="The decimal mark.")] = None,
    row_order: Annotated[RowOrder | None, typer.Option(help="The order of rows with no dates.")] = None,
    gap_code: Annotated[float | None, option("NUMBER", "The number that stands for a gap.")] = None,
    weekends: Annotated[Weekends | None, typer.Option(help="Whether to keep weekend rows.")] = None,
    date_column: Annotated[str | None, option("NAME", "The heading of the dates.")] = None,
    asset_column: Annotated[str | None, option("NAME", "The heading of a long table's symbols.")] = None,
    field: Annotated[str | None, option("NAME", "The field of a quote to use, as in Close.")] = None,
    columns: Annotated[str | None, option("NAMES", "The only columns to read, as in USD,JPY.")] = None,
    first_line: Annotated[int | None, option("LINE", "The line on which the header starts.")] = None,
    last_line: Annotated[int | None, option("LINE", "The line on which the values end.")] = None,
    sheet: Annotated[str | None, option("NAME", "The sheet of a workbook.")] = None,
    encoding: Annotated[str | None, option("NAME", "The text's encoding, as in cp1250.")] = None,
) -> Table:
    from densecast_service.platform.options import parse_assets

    if file == "-" and sys.stdin.isatty():
        raise InputError("unreadable-file", "Nothing is piped to standard input. Name a file in place of -.")
    return read_table(
        sys.stdin.buffer if file == "-" else file,
        kind=kind,
        unit=unit,
        returns=returns,
        date_order=date_order,
        decimal=decimal,
        row_order=row_order,
        gap_code=gap_code,
        weekends=weekends,
        date_column=date_column,
        asset_column=asset_column,
        field=field,
        columns=parse_assets(columns),
        first_line=first_line,
        last_line=last_line,
        sheet=sheet,
        encoding=encoding,
    )
