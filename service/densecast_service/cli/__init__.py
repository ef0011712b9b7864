"""The `densecast` command. Each command imports what it needs when it runs, to keep the others quick."""

import atexit
import gc
from typing import Annotated

import typer

from densecast.errors import InputError
from densecast_service.cli import backtest, forecast, servers
from densecast_service.cli.output import BAD_INPUT, fail, with_flags

_OBJECTS_BETWEEN_COLLECTIONS = 100_000

app = typer.Typer(
    help="On-demand density forecasts of asset returns: covariance, VaR, ES and PIT.",
    no_args_is_help=True,
    add_completion=False,
    # Typer's own tracebacks can show local variables, and with them a database's password.
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for command in (
    servers.serve,
    forecast.forecast,
    backtest.backtest,
    servers.api,
    servers.worker,
    servers.migrate,
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"densecast {version('densecast')}")
        raise typer.Exit


@app.callback()
def _common_options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version and exit.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    pass


def main() -> None:
    # The libraries load many objects and leave little garbage. Walking them takes a fifth of a start.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    try:
        app()
    except InputError as error:
        fail(with_flags(error.message), BAD_INPUT)
