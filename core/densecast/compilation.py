"""Compile the usual kernels ahead of the first request. The rest compile when a model first needs them."""

from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np

from densecast.arrays import Array
from densecast.estimation import estimate
from densecast.forecasting import FilteredModel
from densecast.forecasting.multistep.compiled.dcc import run_paths
from densecast.forecasting.multistep.compiled.tables import ShockTables
from densecast.model import Model
from densecast.numerics.kernels import cache_directory
from densecast.numerics.simd.draws import normals
from densecast.tables import Returns

Stage = Literal["fit", "serve"]


def is_warm(stage: Stage) -> bool:
    """Whether `warm_up` will only load machine code, and not compile it."""
    return (cache_directory() / f"warm-{stage}").exists()


def warm_up(stage: Stage) -> None:
    """Get ready to fit whatever `auto` chooses, or only to filter rows and score them."""
    values = np.random.default_rng(0).standard_normal((250, 2))
    sample = Returns(None, ("a", "b"), values, np.arange(len(values)))
    # RiskMetrics has nothing to estimate, so it needs none of the search's kernels.
    model = estimate(sample, "default" if stage == "fit" else "riskmetrics").model
    _use(model, values)
    # Once on disk, the kernels for many assets load in a moment, so a start need not wait for them.
    if not is_warm(stage):
        _use(estimate(sample, "factor").model, values)
        _use_wide()
        _use_paths()
        if stage == "fit":
            _fit_three()
    with suppress(OSError):
        for done in {stage, "serve"}:
            (cache_directory() / f"warm-{done}").touch()


def _fit_three() -> None:
    """Two assets have a likelihood kernel of their own."""
    values = np.random.default_rng(0).standard_normal((250, 3))
    estimate(Returns(None, ("a", "b", "c"), values, np.arange(len(values))), "dcc", std_errors=False)


def _use_wide() -> None:
    """A dense model of many assets keeps another kind of trace."""
    values = np.random.default_rng(0).standard_normal((250, 17))
    sample = Returns(None, tuple(map(str, range(17))), values, np.arange(len(values)))
    model = estimate(sample, {"mean": "zero", "dynamics": "riskmetrics", "calibrate": True}).model
    FilteredModel.start(model, values).forecast().portfolio(np.ones(17))


def _use_paths() -> None:
    """The fast paths of DCC, which RiskMetrics does not take."""
    none, one = np.empty(0), np.ones(1)
    tables = ShockTables(none, none, none, none, none)
    run_paths(
        np.ones((6, 1)), one, one, 0.0, 0.0, tables, one, normals(np.random.default_rng(0), 0, 1, 2, 8), True
    )


def _use(model: Model, values: Array) -> None:
    filtered = FilteredModel.start(replace(model, spec=replace(model.spec, calibrate=True)), values)
    filtered.scores()
    filtered.horizon_risks({"": [1.0, 1.0]}, [0.5], horizon=1)
    filtered.horizon_risks({"": [1.0, 1.0]}, [0.5], horizon=2, paths=100)
