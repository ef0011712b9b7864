"""A forecast as JSON, or one of its matrices as Arrow or `.npy`."""

import io
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast_service.forecasts.answers.assets import Outlook, describe_forecast, later_row, next_row
from densecast_service.forecasts.answers.sources import FilteredSource, ForecastSource
from densecast_service.platform.http.responses import (
    JSON,
    Content,
    choose_media_type,
    encode,
    encode_in_pieces,
)
from densecast_service.platform.problems import Problem

ARROW = "application/vnd.apache.arrow.stream"
NPY = "application/x-npy"

Matrix = Literal["covariance", "correlation"]


class ForecastFormat(NamedTuple):
    """The media type of a forecast's answer, and the n x n matrices that it holds."""

    media_type: str
    matrix: Matrix  # the one that a binary answer holds
    matrices: bool  # whether it holds any


@lru_cache(maxsize=64)
def choose_format(accept: str | None, matrix: Matrix | None, matrices: bool) -> ForecastFormat:
    media_type = choose_media_type(accept, (JSON, ARROW, NPY))
    if matrix is not None and not matrices:
        detail = f"matrix asks for the {matrix}, which matrices=false leaves out. Keep one of the two."
    elif matrix is not None and media_type == JSON:
        detail = f"JSON holds both matrices. Leave matrix out, or set Accept to {ARROW} or {NPY}."
    elif media_type == NPY and not matrices:
        detail = f"A .npy file holds only a matrix. Leave matrices out, or set Accept to {JSON} or {ARROW}."
    else:
        return ForecastFormat(media_type, matrix or "covariance", matrices)
    raise Problem(422, "invalid-request", detail)


def render_next_row(source: ForecastSource, output: ForecastFormat, assets: Sequence[str] | None) -> Content:
    return _render(next_row(source, assets), output)


def render_later_row(
    source: FilteredSource, horizon: int, output: ForecastFormat, assets: Sequence[str] | None
) -> Content:
    return _render(later_row(source, horizon, assets), output)


def _render(outlook: Outlook, output: ForecastFormat) -> Content:
    heading, forecast = outlook
    if output.media_type == JSON:
        document = describe_forecast(outlook, output.matrices, np.ascontiguousarray)
        return Content.of(encode_in_pieces(document), headers={"Vary": "Accept"})
    if not output.matrices:
        body = _vectors_as_arrow(outlook)
    else:
        matrix = np.ascontiguousarray(getattr(forecast, output.matrix))
        body = as_npy(matrix) if output.media_type == NPY else _as_arrow(matrix, outlook, output.matrix)
    return Content.of(body, output.media_type, {"Vary": "Accept", **provenance_headers(heading)})


def provenance_headers(provenance: dict[str, Any]) -> dict[str, str]:
    """A bare matrix has no room to say where it came from, or that its fit did not converge."""
    return {
        "X-Model": provenance["model"],
        "X-Fit": str(provenance["fit"]),
        "X-As-Of": str(provenance["as_of"]),
        "X-Converged": "true" if provenance["converged"] else "false",
        "X-Warnings": ",".join(dict.fromkeys(warning["code"] for warning in provenance["warnings"])),
    }


def as_npy(matrix: Array) -> bytes:
    file = io.BytesIO()
    np.save(file, matrix, allow_pickle=False)
    return file.getvalue()


def _as_arrow(matrix: Array, outlook: Outlook, name: Matrix) -> bytes:
    """One column an asset."""
    columns = dict(zip(outlook[1].assets, matrix.T.copy(), strict=True))
    return arrow_stream(columns, {**describe_forecast(outlook, matrices=False), "matrix": name})


def _vectors_as_arrow(outlook: Outlook) -> bytes:
    """One row an asset."""
    _, forecast = outlook
    columns = {"asset": list(forecast.assets), "mean": forecast.mean, "volatility": forecast.volatility}
    if (factors := forecast.factors) is not None:
        loadings = {f"loading_{k}": each for k, each in enumerate(factors.loadings.T.copy(), start=1)}
        columns |= {"specific": factors.specific, **loadings}
    return arrow_stream(columns, describe_forecast(outlook, matrices=False))


def arrow_stream(columns: dict[str, Any], rest: dict[str, Any]) -> bytes:
    """The schema's metadata holds the `rest` of the JSON answer."""
    import pyarrow as pa  # Slow to load, and few callers need it.

    table = pa.table(columns, metadata={"densecast": encode(rest)})
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())
