"""Compile the usual kernels ahead of the first request. The rest compile when a model first needs them."""

from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np

from densecast.estimation import estimate
from densecast.forecasting import FilteredModel
from densecast.numerics.kernels import cache_directory
from densecast.tables import Returns

Stage = Literal["fit", "serve"]


def is_warm(stage: Stage) -> bool:
    """Whether `warm_up` will only load machine code, and not compile it."""
    return (cache_directory() / f"warm-{stage}").exists()


def warm_up(stage: Stage) -> None:
    """Get ready to fit the default, or only to filter rows and score them."""
    values = np.random.default_rng(0).standard_normal((250, 2))
    sample = Returns(None, ("a", "b"), values, np.arange(len(values)))
    # RiskMetrics has nothing to estimate, so it needs none of the search's kernels.
    model = estimate(sample, "default" if stage == "fit" else "riskmetrics").model
    filtered = FilteredModel.start(replace(model, spec=replace(model.spec, calibrate=True)), values)
    filtered.scores()
    filtered.horizon_risks({"": [1.0, 1.0]}, [0.5], horizon=2, paths=100)
    with suppress(OSError):
        for done in {stage, "serve"}:
            (cache_directory() / f"warm-{done}").touch()
