"""The read path: forecast, risk, density and PIT; and the same in one call."""
