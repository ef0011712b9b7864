"""Every command, and its help. Each imports what it needs when it runs, to keep the others quick."""

from typing import Annotated, Any

import typer

from densecast_service.cli import backtest, backups, forecast, keys, servers

_EXAMPLES = {
    "": ["serve --demo", "forecast prices.csv", "forecast --help"],
    "serve": ["serve --demo", "serve --port 9000 --data-dir ~/risk --workers 2"],
    "forecast": [
        "forecast prices.csv",
        "forecast prices.csv --weights USD=0.6,GBP=0.4 --value 1000000",
        "forecast prices.csv --spec snp-dcc --horizon 10 --json",
    ],
    "backtest": [
        "backtest prices.csv --report report.html",
        "backtest prices.csv --spec default --spec dcc --start 2020-01-01",
    ],
    "keys": ["keys create --scope write", "keys list"],
    "backup": ["backup risk.backup --data-dir ~/risk"],
    "restore": ["restore risk.backup --data-dir ~/risk-copy"],
    "api": ["api --port 9000 --processes 2"],
}

_app = typer.Typer(add_completion=False, rich_markup_mode=None)
for _command in (
    servers.serve,
    forecast.forecast,
    backtest.backtest,
    servers.api,
    servers.worker,
    servers.migrate,
    backups.backup,
    backups.restore,
):
    _app.command()(_command)
_app.add_typer(keys.app, name="keys")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"densecast {version('densecast')}")
        raise typer.Exit


@_app.callback(
    no_args_is_help=True, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
def _common_options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version and exit.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """On-demand density forecasts of asset returns: covariance, VaR, ES and PIT."""


def build() -> Any:
    """The bare command, not Typer's wrapper, whose tracebacks can show a variable that holds a password."""
    root = typer.main.get_command(_app)
    _complete_help(root, "")
    return root


def _complete_help(command: Any, path: str) -> None:
    # Unless it is given, a summary is cut short to fit on one line.
    command.short_help = (command.help or "").partition("\n\n")[0]
    if examples := _EXAMPLES.get(path):
        # \b keeps the lines as they are.
        command.epilog = "\n".join(["\b", "Examples:", *(f"  densecast {line}" for line in examples)])
    for name, below in getattr(command, "commands", {}).items():
        _complete_help(below, f"{path} {name}".strip())
