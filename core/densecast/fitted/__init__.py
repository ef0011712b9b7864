"""The fitted model that users of the library hold."""

from densecast.fitted.fit import Fit, fit

__all__ = ["Fit", "fit"]
