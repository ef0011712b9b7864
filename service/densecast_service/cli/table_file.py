"""The argument and options with which a command reads a table."""

import inspect
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer

from densecast.errors import InputError
from densecast.tables import Table, read_table
from densecast.tables.options import HINTS, MEANINGS, OPTIONS, Option
from densecast_service.cli.output import ending_on_interrupt


def option(placeholder: str, text: str, **checks: Any) -> Any:
    return typer.Option(metavar=placeholder, help=text, **checks)


_File = Annotated[str, typer.Argument(metavar="FILE", help="Prices or returns; - reads standard input.")]
Assets = Annotated[str | None, option("NAMES", "Those to fit, as in USD,JPY.  [default: all]")]
Levels = Annotated[str | None, option("LEVELS", "Of VaR and ES.  [default: 0.95,0.975,0.99]")]


def reads_table(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command FILE and the reader's options, in place of its first parameter, a Table."""
    _, *own = inspect.signature(command).parameters.values()
    file = inspect.Parameter("file", inspect.Parameter.POSITIONAL_OR_KEYWORD, annotation=_File)
    flags = [_flag(name, declared) for name, declared in {**MEANINGS, **HINTS}.items()]

    def run(file: str, **given: Any) -> None:
        with ending_on_interrupt():
            table = _read(file, {name: given.pop(name) for name in OPTIONS})
            command(table, **given)

    vars(run)["__signature__"] = inspect.Signature([file, *own, *flags])
    run.__name__, run.__doc__, run.__annotations__ = command.__name__, command.__doc__, {}
    return run


def _flag(name: str, declared: Option) -> inspect.Parameter:
    parser = str if declared.parse else None  # It takes more than its choices, and the reader checks it.
    placeholder = None if declared.choices and not parser else declared.placeholder
    flag = typer.Option(metavar=placeholder, parser=parser, help=declared.description.replace("`", ""))
    return inspect.Parameter(
        name,
        inspect.Parameter.POSITIONAL_OR_KEYWORD,
        default=declared.default,
        annotation=Annotated[declared.text_type, flag],
    )


def _read(file: str, options: dict[str, Any]) -> Table:
    from densecast_service.platform.options import parse_reader_options

    if file == "-" and sys.stdin.isatty():
        raise InputError("unreadable-file", "Nothing is piped to standard input. Name a file in place of -.")
    return read_table(sys.stdin.buffer if file == "-" else file, **parse_reader_options(options))
