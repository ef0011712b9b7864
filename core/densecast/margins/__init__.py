"""Each asset's own mean and volatility, and their registries.

Outside this package, a `Margin` is what a fit searches over, and `FittedMargins` what it freezes. Nothing
else knows of their recursions or opens a `MarginState`.
"""

from densecast.margins import garch, means, var1, vecm
from densecast.margins.base import Volatility

MEANS: dict[str, means.Mean] = {
    "zero": means.Zero(),
    "constant": means.Constant(),
    "ar1": means.Autoregressive(),
    "ma1": means.MovingAverage(),
    "var1": var1.VectorAutoregressive(),
    "vecm": vecm.ErrorCorrection(),
}

VOLATILITIES: dict[str, Volatility] = {
    "garch": garch.GARCH,
    "gjr": garch.GJR,
    "bl_garch": garch.BILINEAR,
    "igarch": garch.INTEGRATED,
}
