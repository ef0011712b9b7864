"""A forecast as JSON, or one of its matrices as Arrow or `.npy`."""

import io
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast_service.forecasts.answers import Source, describe_forecast
from densecast_service.platform.problems import Problem
from densecast_service.platform.responses import JSON, Content, encode

ARROW = "application/vnd.apache.arrow.stream"
NPY = "application/x-npy"

Matrix = Literal["covariance", "correlation"]

_MEDIA_TYPES = {JSON: JSON, ARROW: ARROW, NPY: NPY, "application/*": JSON, "*/*": JSON}


class Form(NamedTuple):
    media_type: str
    matrix: Matrix


@lru_cache(maxsize=64)
def choose_form(accept: str | None, matrix: Matrix | None) -> Form:
    offers = [_read_offer(offer) for offer in (accept or "*/*").lower().split(",")]
    usable = [(name, quality) for name, quality in offers if name in _MEDIA_TYPES and quality > 0]
    if not usable:
        raise Problem(406, "not-acceptable", f"Set Accept to {JSON}, {ARROW} or {NPY}.")
    best, _ = max(usable, key=lambda offer: (offer[1], "*" not in offer[0]))
    if matrix is not None and _MEDIA_TYPES[best] == JSON:
        detail = f"JSON holds both matrices. Leave matrix out, or set Accept to {ARROW} or {NPY}."
        raise Problem(422, "invalid-request", detail)
    return Form(_MEDIA_TYPES[best], matrix or "covariance")


def _read_offer(offer: str) -> tuple[str, float]:
    name, *parameters = (part.strip() for part in offer.split(";"))
    try:
        return name, next((float(part[2:]) for part in parameters if part.startswith("q=")), 1.0)
    except ValueError:
        return name, 0.0


def render_forecast(source: Source, form: Form) -> Content:
    if form.media_type == JSON:
        return Content.of(encode(describe_forecast(source)), headers={"Vary": "Accept"})
    matrix = np.ascontiguousarray(getattr(source.forecast, form.matrix))
    body = _as_npy(matrix) if form.media_type == NPY else _as_arrow(matrix, source, form.matrix)
    return Content.of(body, form.media_type, {"Vary": "Accept", **_provenance_headers(source.provenance)})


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


def _as_arrow(matrix: Array, source: Source, name: Matrix) -> bytes:
    """One column an asset. The schema's metadata holds the rest of the JSON answer."""
    import pyarrow as pa  # Slow to load, and few callers need it.

    forecast = source.forecast
    vectors = {"mean": forecast.mean.tolist(), "volatility": forecast.volatility.tolist()}
    rest = {**source.heading(), **vectors, "density": forecast.density, "matrix": name}
    table = pa.table(list(matrix.T.copy()), names=list(forecast.assets), metadata={"densecast": encode(rest)})
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())
