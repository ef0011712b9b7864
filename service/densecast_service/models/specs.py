"""A spec, as `/docs` describes it. The core checks one, because it can name the nearest valid one."""

from collections.abc import Iterable
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field
from pydantic.config import JsonDict

from densecast.densities import DENSITIES
from densecast.dynamics import DYNAMICS
from densecast.estimation.estimators import ESTIMATORS
from densecast.margins import MEANS, VOLATILITIES

SPEC: JsonDict = {"mean": "constant", "volatility": "gjr", "dynamics": "dcc", "density": "t"}


def _choice(names: Iterable[str | None], default: str | None, description: str) -> Any:
    return Field(default, description=description, json_schema_extra={"enum": list(names)})


class Spec(BaseModel):
    """A mean, a volatility, a dynamics and a density, and how to estimate them."""

    model_config = ConfigDict(extra="forbid", json_schema_extra={"examples": [SPEC]})

    mean: str = _choice(MEANS, "constant", "Each asset's mean.")
    volatility: str | None = _choice(
        [*VOLATILITIES, None],
        None,
        "Each asset's variance: `garch`, unless the dynamics models the covariance itself.",
    )
    dynamics: str = _choice(DYNAMICS, "dcc", "How the correlation, or the whole covariance, moves.")
    density: str = _choice(DENSITIES, "normal", "The joint law of the shocks.")
    estimator: str | None = _choice(
        [*ESTIMATORS, None], None, "Unless told, `two_step`; `composite` above 100 assets."
    )
    orders: list[int] | Literal["auto"] | None = Field(
        None, description="The orders of an expansion's polynomials. `auto` picks them by BIC."
    )
    targeting: bool = Field(False, description="Fix the long-run variance at the window's.")
    devolatilize: int | Literal["auto"] | None = Field(
        None,
        description="Drive correlations by returns over their realised volatility in this many rows. "
        "`auto` is 13 for weekly or slower rows, else 20.",
    )
    blocks: dict[str, list[str]] | None = Field(None, description="For `deco`: each group's assets.")
    lags: list[int] | None = Field(None, description="For `mbl_garch`: `[p, q]`.")
    memory: int | None = Field(None, description="For `tse_tsui`: the rows of its local correlation.")
    calibrate: bool = Field(False, description="Correct each portfolio's law by its own record.")
