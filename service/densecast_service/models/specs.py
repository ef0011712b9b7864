"""A spec, as `/docs` describes it. The core checks one, because it can name the nearest valid one."""

import dataclasses
from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel, ConfigDict, Field
from pydantic.config import JsonDict

from densecast import spec
from densecast.densities import DENSITIES
from densecast.dynamics import DYNAMICS
from densecast.estimation.estimators import ESTIMATORS
from densecast.estimation.resolving import OTHER_DYNAMICS
from densecast.margins import MEANS, VOLATILITIES
from densecast_service.platform.http.derived_fields import with_fields

SPEC: JsonDict = {"mean": "constant", "volatility": "gjr", "dynamics": "dcc", "density": "t"}


# The core's spec cannot name these, which load the compiler.
_REGISTRIES: dict[str, Iterable[str]] = {
    "mean": MEANS,
    "volatility": VOLATILITIES,
    "dynamics": [*DYNAMICS, *OTHER_DYNAMICS],
    "density": DENSITIES,
    "estimator": ESTIMATORS,
}


def _schema_field(declared: dataclasses.Field[Any]) -> tuple[Any, Any]:
    key = spec.KEYS[declared.name]
    choices: JsonDict = {}
    if declared.name in _REGISTRIES:
        choices["enum"] = [*_REGISTRIES[declared.name], *([None] if declared.default is None else [])]
    described = Field(declared.default, description=key.description, json_schema_extra=choices)
    return key.json_type or declared.type, described


@with_fields({each.name: _schema_field(each) for each in dataclasses.fields(spec.Spec)})
class Spec(BaseModel):
    """A mean, a volatility, a dynamics and a density, and how to estimate them."""

    model_config = ConfigDict(extra="forbid", json_schema_extra={"examples": [SPEC]})
