"""A forecast as JSON, or one of its matrices as Arrow or `.npy`."""

import io
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast_service.forecasts.answers.assets import Outlook, describe_forecast, later_row
from densecast_service.forecasts.answers.sources import FilteredSource
from densecast_service.platform.http.responses import JSON, Content, choose_media_type, encode
from densecast_service.platform.problems import Problem

ARROW = "application/vnd.apache.arrow.stream"
NPY = "application/x-npy"

Matrix = Literal["covariance", "correlation"]


class ForecastFormat(NamedTuple):
    """The media type of a forecast's answer and, for a binary one, the matrix that it holds."""

    media_type: str
    matrix: Matrix


@lru_cache(maxsize=64)
def choose_format(accept: str | None, matrix: Matrix | None) -> ForecastFormat:
    media_type = choose_media_type(accept, (JSON, ARROW, NPY))
    if matrix is not None and media_type == JSON:
        detail = f"JSON holds both matrices. Leave matrix out, or set Accept to {ARROW} or {NPY}."
        raise Problem(422, "invalid-request", detail)
    return ForecastFormat(media_type, matrix or "covariance")


def render_later_row(source: FilteredSource, horizon: int, output: ForecastFormat) -> Content:
    return render_forecast(later_row(source, horizon), output)


def render_forecast(outlook: Outlook, output: ForecastFormat) -> Content:
    heading, forecast = outlook
    if output.media_type == JSON:
        return Content.of(encode(describe_forecast(outlook)), headers={"Vary": "Accept"})
    matrix = np.ascontiguousarray(getattr(forecast, output.matrix))
    body = _as_npy(matrix) if output.media_type == NPY else _as_arrow(matrix, outlook, output.matrix)
    return Content.of(body, output.media_type, {"Vary": "Accept", **_provenance_headers(heading)})


def _provenance_headers(provenance: dict[str, Any]) -> dict[str, str]:
    """A bare matrix has no room to say where it came from, or that its fit did not converge."""
    return {
        "X-Model": provenance["model"],
        "X-Fit": str(provenance["fit"]),
        "X-As-Of": str(provenance["as_of"]),
        "X-Converged": "true" if provenance["converged"] else "false",
        "X-Warnings": ",".join(dict.fromkeys(warning["code"] for warning in provenance["warnings"])),
    }


def _as_npy(matrix: Array) -> bytes:
    file = io.BytesIO()
    np.save(file, matrix, allow_pickle=False)
    return file.getvalue()


def _as_arrow(matrix: Array, outlook: Outlook, name: Matrix) -> bytes:
    """One column an asset. The schema's metadata holds the rest of the JSON answer."""
    import pyarrow as pa  # Slow to load, and few callers need it.

    heading, forecast = outlook
    vectors = {"mean": forecast.mean.tolist(), "volatility": forecast.volatility.tolist()}
    rest = {**heading, **vectors, "density": forecast.density, "matrix": name}
    table = pa.table(list(matrix.T.copy()), names=list(forecast.assets), metadata={"densecast": encode(rest)})
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())
