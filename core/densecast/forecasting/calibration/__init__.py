"""Correct a portfolio's law by that portfolio's own record under the fit.

With z_t the portfolio's standardised return, `scale` tracks its variance v_t, and `shape` is the law of
z_t / sqrt(v_t) in the fit's window. The forecast is w'mu + sqrt(v w' Sigma w) times that shape.
"""
