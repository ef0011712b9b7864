"""The tests of VaR figures that were really used: those that a model served, and a caller's own."""
