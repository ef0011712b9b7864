"""How good a model is: backtests out of sample, and diagnostics of a fit."""
