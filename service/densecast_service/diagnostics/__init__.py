"""Diagnostics of a stored model: volatility paths, specification tests, news impact and hedges."""
