"""`densecast backtest`: backtest models on a file, with no server."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import densecast
from densecast.errors import InputError
from densecast.tables import Table, read_table
from densecast.tables.ragged import sample_of
from densecast.wording import quoted
from densecast_service.cli.output import fail, print_json, printable, say, with_flags
from densecast_service.cli.table_file import Assets, Levels, option, reads_table

_USUAL_WINDOW = 1000


@reads_table
def backtest(
    table: Table,
    context: typer.Context,
    spec: Annotated[
        list[str] | None,
        option("SPEC", "A preset, a JSON spec, or LABEL=either. Repeat it to compare.  [default: default]"),
    ] = None,
    report: Annotated[Path | None, option("OUT.html", "Write the report here.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print every statistic as JSON.")] = False,
    window: Annotated[
        int | None, option("ROWS", "Rows to fit on.  [default: 1000, or half the rows if that is fewer]")
    ] = None,
    refit_every: Annotated[int, option("ROWS", "Rows between refits; 0 fits once.", min=0)] = 63,
    expanding: Annotated[bool, typer.Option("--expanding", help="Let the window grow, not roll.")] = False,
    start: Annotated[str | None, option("DATE", "The first date, or row, to forecast.")] = None,
    end: Annotated[str | None, option("DATE", "The last date, or row, to forecast.")] = None,
    assets: Assets = None,
    weights: Annotated[
        list[str] | None,
        option(
            "WEIGHTS", "A portfolio: 0.6,0.4, USD=1,JPY=-1 or min_variance. Repeatable.  [default: equal]"
        ),
    ] = None,
    weights_file: Annotated[
        list[Path] | None, option("FILE", "A portfolio as a dated table of weights. May be repeated.")
    ] = None,
    levels: Levels = None,
    horizon: Annotated[int, option("ROWS", "Forecast periods of so many rows, which do not overlap.")] = 1,
    paths: Annotated[int | None, option("COUNT", "To simulate for each period.  [default: 20000]")] = None,
    seed: Annotated[int, option("NUMBER", "Of the simulation.")] = 0,
    workers: Annotated[int | None, option("COUNT", "Fits at once.  [default: one a core]", min=1)] = None,
) -> None:
    """Test models out of sample on a file, with no server."""
    from densecast.estimation.choosing import LEAST_ROWS
    from densecast.evaluation.backtests.holdings import is_min_variance
    from densecast.forecasting import DEFAULT_PATHS
    from densecast_service.cli.progress import showing_progress
    from densecast_service.platform.options import parse_assets, parse_levels, parse_weights

    if report is not None:
        _check_writable(report)
    sample = sample_of(table, parse_assets(assets))
    portfolios = {
        _label(text): text if is_min_variance(text) else parse_weights(text) for text in weights or ()
    }
    file = context.params["file"]
    tables = {_label(path): read_table(path, kind="returns") for path in weights_file or ()}
    with showing_progress("Backtesting") as progress:
        result = densecast.backtest(
            sample,
            _specs(spec) if spec else None,
            window=max(min(_USUAL_WINDOW, len(sample.whole().values) // 2), LEAST_ROWS)
            if window is None
            else window,
            refit_every=refit_every or None,
            expanding=expanding,
            portfolios=portfolios | tables or None,
            start=start,
            end=end,
            levels=parse_levels(levels),
            horizon=horizon,
            paths=DEFAULT_PATHS if paths is None else paths,
            seed=seed,
            dataset=None if file == "-" else _label(Path(file).name),
            workers=workers or os.cpu_count() or 1,
            progress=progress,
        )
        summary = result.summary
    # The fits may have taken long, so a failure of one output does not cost the other.
    try:
        if as_json:
            print_json(summary)
        else:
            print(printable(with_flags(str(result))), flush=True)
    finally:
        if report is not None:
            _write_report(report, result.report())


def _write_report(path: Path, page: str) -> None:
    try:
        path.write_text(page, encoding="utf-8")
    except OSError as error:
        fail(f"Cannot write the report to {path}: {error.strerror}.")
    say(f"Wrote the report to {path}")


def _label(argument: str | Path) -> str:
    """An argument may hold bytes that are not text, which neither JSON nor the report could hold."""
    return str(argument).encode(errors="surrogateescape").decode(errors="replace")


def _specs(texts: Sequence[str]) -> dict[str, Any]:
    from densecast_service.platform.options import parse_spec

    specs = {}
    for position, text in enumerate(texts, start=1):
        if text.lstrip().startswith("{"):
            label, given = f"spec {position}", text
        else:
            label, _, given = _label(text).partition("=")
        if label in specs:
            raise InputError("bad-option", f"--spec gives {quoted(label)} twice. Give each spec once.")
        specs[label] = parse_spec(given or label)
    return specs


def _check_writable(path: Path) -> None:
    """Before the fits, which may take long."""
    is_new = not os.path.lexists(path)
    if os.path.isfile(path) and path.stat().st_size and path.suffix.lower() not in (".html", ".htm"):
        raise InputError("bad-option", f"The report would replace {path}. Give it a name that ends in .html.")
    try:
        # Opening a pipe would end it for its reader.
        if is_new or not path.is_fifo():
            path.open("a").close()
    except OSError as error:
        remedy = "Name a file in a folder that you can write to."
        raise InputError(
            "bad-option", f"Cannot write the report to {path}: {error.strerror}. {remedy}"
        ) from None
    if is_new:
        path.unlink()
