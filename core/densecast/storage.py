"""Models, filters, forecasts and reviews as bytes. Nothing is pickled.

The layout is a 4-byte little-endian length, a JSON header of that length, and then little-endian doubles. The
header holds the format version, the spec, the assets, and each array's name and shape. What the arrays
mean, such as a dynamics' coordinates, is part of the format: changing that needs a new version, and a
conversion here.
"""

import json
import math
import struct
from collections.abc import Mapping
from dataclasses import asdict, astuple
from typing import Any

import numpy as np

from densecast.arrays import Array
from densecast.factors.model import FactorModel
from densecast.forecasting import FilterState, Forecast
from densecast.intraday.profile import Profile
from densecast.margins.fitted import FittedMargins
from densecast.model import DenseModel, Model, structure_for
from densecast.numerics.linalg.covariance import DenseCovariance
from densecast.numerics.linalg.factor_covariance import FactorCovariance
from densecast.spec import parse_spec
from densecast.tables.quality.calendar import Stillness
from densecast.tables.quality.listings import Listings
from densecast.tables.quality.moves import Finding, Measure, Moves
from densecast.tables.quality.review import RULES, Review
from densecast.warnings import FitWarning

FORMAT_VERSION = 2  # Format 1 is the same, without factor models, leads, gaps and profiles.

_LENGTH = struct.Struct("<I")
_TARGET = "targets."
# Every dense model's arrays, in their order. Stored names are written out, and never follow a field's.
_MODEL_ARRAYS = (
    "scales",
    "mean_constants",
    "coefficients",
    "dynamics_point",
    "density_point",
    "first_regressor",
    "first_variance",
    "first_carry",
)


def dump_model(model: Model) -> bytes:
    facts: dict[str, Any] = {"spec": model.spec.to_dict(), "assets": model.assets}
    facts |= {"spans_gaps": model.spans_gaps, "levels": model.levels}
    arrays = model.to_arrays() if isinstance(model, FactorModel) else _dense_arrays(model)
    return pack(facts, arrays | (model.profile.to_arrays() if model.profile else {}))


def _dense_arrays(model: Model) -> dict[str, Array]:
    assert isinstance(model, DenseModel)
    arrays = {
        "scales": model.scales,
        "dynamics_point": model.dynamics_point,
        "density_point": model.density_point,
        "first_carry": model.first_carry,
        **model.margins.to_arrays(),
        **{_TARGET + name: target for name, target in model.targets.items()},
    }
    return {name: arrays[name] for name in _MODEL_ARRAYS} | arrays


def load_model(data: bytes) -> Model:
    header, arrays = unpack(data)
    spec, assets = parse_spec(header["spec"]), tuple(header["assets"])
    shared: dict[str, Any] = {"spec": spec, "assets": assets, "profile": Profile.from_arrays(arrays)}
    shared |= {"spans_gaps": header.get("spans_gaps", False), "levels": tuple(header.get("levels", ()))}
    if spec.dynamics == "factor":
        return FactorModel.from_arrays(arrays, **shared)
    return DenseModel(
        **shared,
        scales=arrays["scales"],
        margins=FittedMargins.from_arrays(structure_for(spec, assets).margin, arrays),
        dynamics_point=arrays["dynamics_point"],
        density_point=arrays["density_point"],
        targets={name.removeprefix(_TARGET): arrays[name] for name in arrays if name.startswith(_TARGET)},
        first_carry=arrays["first_carry"],
    )


def dump_state(state: FilterState) -> bytes:
    """The filter's state without its model."""
    return pack({}, state.to_arrays())


def load_filter(model: Model, data: bytes) -> FilterState:
    return FilterState.from_arrays(model, unpack(data)[1])


def dump_forecast(forecast: Forecast) -> bytes:
    """The model's own law. Calibration needs the rows, which a `FilteredModel` holds."""
    arrays = {"mean": forecast.mean, "volatility": forecast.volatility}
    if isinstance(own := forecast._correlation, FactorCovariance):
        arrays |= {"loadings": own.loadings, "factors": own.factors, "specific": own.specific}
    else:
        arrays["correlation"] = forecast.correlation
    arrays["_density_point"] = forecast._density_point
    return pack({"spec": forecast._spec.to_dict(), "assets": forecast.assets}, arrays)


def load_forecast(data: bytes) -> Forecast:
    header, arrays = unpack(data)
    correlation = (
        DenseCovariance(arrays["correlation"][None])
        if "correlation" in arrays
        else FactorCovariance(arrays["loadings"], arrays["factors"], arrays["specific"])
    )
    moments = arrays["mean"], arrays["volatility"], correlation
    return Forecast(tuple(header["assets"]), *moments, parse_spec(header["spec"]), arrays["_density_point"])


def dump_review(review: Review) -> bytes:
    latest = review.latest
    facts = {
        "rules": RULES,
        "latest": [latest.assets, latest.keys.tolist(), latest.dated, latest.measure, latest.start],
        "findings": [astuple(found) for found in review.findings],
        "usual_step": review.usual_step,
        "of_window": [asdict(warning) for warning in review.of_window],
        "stale": review.stale and asdict(review.stale),
    }
    arrays = {"moves": latest.values, "stillness": review.stillness.counts, "absences": review.absences}
    arrays["listings"] = np.array(astuple(review.listings))
    return pack(facts, arrays if latest.periods is None else {**arrays, "periods": latest.periods})


def load_review(data: bytes) -> Review | None:
    """None if other rules made it. It follows from the rows, so it is then made anew."""
    facts, arrays = unpack(data)
    if facts["rules"] != RULES:
        return None
    assets, keys, dated, measure, start = facts["latest"]
    return Review(
        Moves(
            tuple(assets),
            arrays["moves"],
            np.array(keys, np.int64),
            dated,
            Measure(*measure),
            start,
            periods=arrays.get("periods"),
        ),
        tuple(
            Finding(cause, asset, tuple(rows), tuple(ends), *rest)
            for cause, asset, rows, ends, *rest in facts["findings"]
        ),
        Stillness(arrays["stillness"]),
        Listings(*arrays["listings"]),
        arrays["absences"],
        facts["usual_step"],
        tuple(map(FitWarning.from_dict, facts["of_window"])),
        facts["stale"] and FitWarning.from_dict(facts["stale"]),
    )


def pack(facts: Mapping[str, Any], arrays: Mapping[str, Array]) -> bytes:
    shapes = {name: array.shape for name, array in arrays.items()}
    header = json.dumps({"format": FORMAT_VERSION, **facts, "arrays": shapes}, separators=(",", ":")).encode()
    return b"".join(
        [_LENGTH.pack(len(header)), header, *(each.astype("<f8").tobytes() for each in arrays.values())]
    )


def unpack(data: bytes) -> tuple[dict[str, Any], dict[str, Any]]:
    end = _LENGTH.size + _LENGTH.unpack_from(data)[0]
    header = json.loads(bytes(data[_LENGTH.size : end]))
    if header["format"] > FORMAT_VERSION:
        raise ValueError(
            f"This fit was stored in format {header['format']}, and this release reads up to format "
            f"{FORMAT_VERSION}. Upgrade densecast."
        )
    arrays = {}
    for name, shape in header["arrays"].items():
        arrays[name] = np.frombuffer(data, "<f8", math.prod(shape), end).astype(np.float64).reshape(shape)
        end += arrays[name].nbytes
    return header, arrays
