"""Model evaluation: backtests out of sample, and diagnostics of a fit."""
