"""What a fit says about itself."""

from dataclasses import dataclass

from densecast.warnings import FitWarning


@dataclass(frozen=True)
class Parameter:
    """One estimate, with its standard error.

    In the data's unit. `asset` is None for a common parameter, and "A,B" for one of a pair.

    A parameter that lies on a bound, is fixed by targeting, or is not identified has no standard error.
    """

    name: str
    asset: str | None
    value: float
    std_error: float | None


@dataclass(frozen=True)
class Summary:
    """A fit's likelihood, information criteria, parameters and warnings.

    `parameter_count` is the k of AIC and BIC. It includes the moments that a model targets.
    """

    log_likelihood: float
    aic: float
    bic: float
    observations: int
    parameter_count: int
    converged: bool
    warnings: tuple[FitWarning, ...]
    parameters: tuple[Parameter, ...]
