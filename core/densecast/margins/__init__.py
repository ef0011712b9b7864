"""Each asset's own mean and volatility, and their registries."""

from densecast.margins import means, vecm, volatilities

MEANS: dict[str, means.Mean] = {
    "zero": means.Zero(),
    "constant": means.Constant(),
    "ar1": means.Autoregressive(),
    "ma1": means.MovingAverage(),
    "vecm": vecm.ErrorCorrection(),
}

VOLATILITIES: dict[str, volatilities.Volatility] = {
    "garch": volatilities.GARCH,
    "gjr": volatilities.GJR,
    "bl_garch": volatilities.BILINEAR,
    "igarch": volatilities.INTEGRATED,
}
