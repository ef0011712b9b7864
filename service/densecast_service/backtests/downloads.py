"""A finished backtest's series and report."""

import csv
import io

from densecast.evaluation.backtests import Series, load_backtest
from densecast_service.backtests.schemas import SeriesQuery
from densecast_service.platform.http.responses import CSV, Content, encode_in_pieces

# The report shows callers' labels, so it gets an origin of its own and may fetch nothing.
_REPORT_POLICY = (
    "sandbox allow-scripts allow-downloads; default-src 'none'; script-src 'unsafe-inline'; "
    "style-src 'unsafe-inline'; img-src data:"
)


def render_series(backtest_id: str, result: bytes, query: SeriesQuery, media_type: str) -> Content:
    series = load_backtest(result).series(query.spec, query.portfolio)
    if media_type == CSV:
        saved_as = f'attachment; filename="backtest-{backtest_id}.csv"'
        return Content.of(_as_csv(series), CSV, {"Vary": "Accept", "Content-Disposition": saved_as})
    about = {
        "backtest": backtest_id,
        "spec": series.spec,
        "portfolio": series.portfolio,
        "levels": series.levels,
    } | ({"horizon": series.horizon} if series.horizon > 1 else {})
    return Content.of(encode_in_pieces({**about, "rows": series.rows()}), headers={"Vary": "Accept"})


def _as_csv(series: Series) -> bytes:
    """Only dates and numbers: no label of the caller's, which a spreadsheet might run as a formula."""
    rows, file = series.rows(), io.StringIO()
    plain = [key for key in rows[0] if key not in ("var", "es")]
    writer = csv.writer(file)
    writer.writerow([*plain, *(f"{name}_{level}" for name in ("var", "es") for level in series.levels)])
    writer.writerows([*(row[key] for key in plain), *row["var"], *row["es"]] for row in rows)
    return file.getvalue().encode()


def render_report(result: bytes) -> Content:
    page = load_backtest(result).report().encode()
    return Content.of(page, "text/html", {"Content-Security-Policy": _REPORT_POLICY})
