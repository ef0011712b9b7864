"""Tests and scores of forecasts, as functions of plain arrays. They import statsmodels on first use."""
