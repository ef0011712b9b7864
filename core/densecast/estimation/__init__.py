"""From a spec and a window of returns to a model and its summary."""

from densecast.estimation.checks import check_sample
from densecast.estimation.estimate import Estimate, estimate
from densecast.estimation.resolving import resolve_spec
from densecast.estimation.summary import Parameter, Summary
from densecast.warnings import FitWarning

__all__ = ["Estimate", "FitWarning", "Parameter", "Summary", "check_sample", "estimate", "resolve_spec"]
