"""`densecast backtest`: a file in, the models' record out of sample out, with no server."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import densecast
from densecast.errors import InputError
from densecast.tables import Table, read_table, to_returns
from densecast.tables.wording import quoted
from densecast_service.cli.output import fail, say, with_flags
from densecast_service.cli.table_file import reads_table

_USUAL_WINDOW = 1000


@reads_table
def backtest(
    table: Table,
    spec: Annotated[
        list[str] | None,
        typer.Option(
            help="A preset, a JSON spec, or LABEL=either. Repeat it to compare.  [default: default]"
        ),
    ] = None,
    report: Annotated[Path | None, typer.Option(metavar="OUT.html", help="Write the report here.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print every statistic as JSON.")] = False,
    window: Annotated[
        int | None, typer.Option(help="Rows to fit on.  [default: 1000, or half the rows if that is fewer]")
    ] = None,
    refit_every: Annotated[int, typer.Option(min=0, help="Rows between refits; 0 fits once.")] = 63,
    expanding: Annotated[bool, typer.Option("--expanding", help="Let the window grow, not roll.")] = False,
    start: Annotated[str | None, typer.Option(help="The first date, or row, to forecast.")] = None,
    end: Annotated[str | None, typer.Option(help="The last date, or row, to forecast.")] = None,
    assets: Annotated[str | None, typer.Option(help="Those to fit, as in USD,JPY.  [default: all]")] = None,
    weights: Annotated[
        list[str] | None,
        typer.Option(help="A portfolio, as in 0.6,0.4 or USD=1,JPY=-1. May be repeated.  [default: equal]"),
    ] = None,
    weights_file: Annotated[
        list[Path] | None, typer.Option(help="A portfolio as a dated table of weights. May be repeated.")
    ] = None,
    levels: Annotated[str | None, typer.Option(help="Levels of VaR and ES, as in 0.95,0.99.")] = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Fits at once.  [default: one a core]")] = None,
) -> None:
    """Test models' forecasts out of sample on a file, with no server."""
    import orjson

    from densecast.estimation.checks import LEAST_ROWS
    from densecast_service.cli.compiling import telling_of_compilation
    from densecast_service.platform.options import parse_assets, parse_levels, parse_weights

    if report is not None:
        _check_writable(report)
    sample = to_returns(table, parse_assets(assets))
    portfolios = {text: parse_weights(text) for text in weights or ()}
    tables = {str(path): read_table(path, kind="returns") for path in weights_file or ()}
    with telling_of_compilation(), _progress_bar() as progress:
        result = densecast.backtest(
            replace(sample, notes=(*table.notes, *sample.notes)),
            _specs(spec or ["default"]),
            window=max(min(_USUAL_WINDOW, len(sample.values) // 2), LEAST_ROWS) if window is None else window,
            refit_every=refit_every or None,
            expanding=expanding,
            portfolios=portfolios | tables or None,
            start=start,
            end=end,
            levels=parse_levels(levels),
            workers=workers or os.cpu_count() or 1,
            progress=progress,
        )
        summary = result.summary
    print(orjson.dumps(summary).decode() if as_json else with_flags(str(result)))
    if report is not None:
        try:
            report.write_text(result.report(), encoding="utf-8")
        except OSError as error:
            fail(f"Cannot write {report}: {error.strerror}.")
        say(f"Wrote the report to {report}")


def _specs(texts: Sequence[str]) -> dict[str, Any]:
    from densecast_service.platform.options import parse_spec

    specs = {}
    for position, text in enumerate(texts, start=1):
        if text.lstrip().startswith("{"):
            label, given = f"spec {position}", text
        else:
            label, _, given = text.partition("=")
        if label in specs:
            raise InputError("bad-option", f"--spec gives {quoted(label)} twice. Give each spec once.")
        specs[label] = parse_spec(given or label)
    return specs


def _check_writable(path: Path) -> None:
    """Before the fits, which may take long."""
    if (
        path.is_dir()
        or not path.parent.is_dir()
        or not os.access(path if path.exists() else path.parent, os.W_OK)
    ):
        raise InputError(
            "bad-option", f"Cannot write the report to {path}. Name a file in a folder that you can write to."
        )


@contextmanager
def _progress_bar() -> Iterator[Callable[[float], None]]:
    """Where standard error is no terminal, the bar is written once, as it ended."""
    from rich.console import Console
    from rich.progress import Progress

    # A thread to refresh it would keep the workers from being forked.
    bar = Progress(console=Console(stderr=True), auto_refresh=False, redirect_stdout=False)
    task = bar.add_task("Backtesting", total=1.0)

    def show(share: float) -> None:
        bar.start()  # not before the request has passed its checks
        bar.update(task, completed=share, refresh=True)

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()
